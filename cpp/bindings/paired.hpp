// What the bindings of the paired fit's kernels share.
#pragma once

#include "bindings/convert.hpp"
#include "fit/line_ridge.hpp"

namespace crossfill {

template <class T>
const T* vector_of(const py::array& array, Index size) {
  require(type_of(array) == (std::is_integral_v<T> ? Type::i64 : Type::f64), "64-bit numbers");
  require(numbers(array, size).stride == 1, "contiguous vectors");
  return static_cast<const T*>(array.data());
}

inline const double* vector_or_null(const Optional& array, Index size) {
  return array ? vector_of<double>(*array, size) : nullptr;
}

inline View<double> matrix_of(py::array_t<double>& array) {
  return output<double>(array, array.shape(0), array.shape(1));
}

// Reads arrays from Python objects, and owns them, since an unaligned one is read from a copy.
class Keeper {
 protected:
  Input keep(py::handle holder, const char* name) {
    return kept_.emplace_back(field(holder, name));
  }

  Optional keep_optional(py::handle holder, const char* name) {
    return holder.attr(name).is_none() ? Optional() : keep(holder, name);
  }

 private:
  std::vector<Input> kept_;
};

// A Python `LineRidgeProblem`, whose arrays this keeps alive while a kernel reads them.
class BoundRidge : Keeper {
 public:
  explicit BoundRidge(py::handle given) {
    const Input values = keep(given, "values");
    count = values.size();
    const auto rows = features<double>(keep(given, "features"));
    problem = {pattern(given, rows.rows),
               rows,
               vector_of<double>(keep(given, "member_weights"), rows.rows),
               vector_or_null(keep_optional(given, "weights"), count),
               vector_of<double>(values, count),
               vector_or_null(keep_optional(given, "covariate"), count),
               field<std::vector<double>>(given, "penalties"),
               field<double>(given, "slope_penalty")};
  }

  Index count;  // Of observations.
  LineRidge problem;

 private:
  Pattern pattern(py::handle given, Index length) {
    const py::object gaps = given.attr("pattern");
    if (gaps.is_none()) {
      require(length > 0 && count % length == 0, "a complete block");
      const Index lines = count / length;
      const bool by_rows = field<bool>(given, "by_rows");
      return {lines, length, by_rows ? length : 1, by_rows ? 1 : lines, nullptr, {}, {}};
    }
    const Input pointer = keep(gaps, "starts");
    const Optional order = keep_optional(gaps, "numbers");
    const Index lines = pointer.size() - 1;
    const Index* starts = vector_of<Index>(pointer, lines + 1);
    require(lines >= 0 && starts[0] == 0 && starts[lines] == count &&
                std::is_sorted(starts, starts + lines + 1),
            "an index pointer that covers the observations");
    return {lines,
            length,
            0,
            0,
            starts,
            positions(keep(gaps, "members"), count, length, "member"),
            order ? positions(*order, count, count, "observation") : Positions{}};
  }
};

}  // namespace crossfill
