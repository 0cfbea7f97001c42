// From NumPy arrays to views, without copies. Python words the errors that users see; the checks
// here keep a wrong call from reaching memory.
//
// Everything crosses by name. A group of arguments is a Python object whose attributes are read
// with `field`, and a group of results is a dict, whose keys are the fields of a Python dataclass.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <optional>

#include "core/arrays.hpp"
#include "core/team.hpp"

namespace crossfill {

namespace py = pybind11;

// An argument that is only read. It is copied if it is unaligned, as unpickled arrays can be.
struct Input : py::array {
  Input() : py::array(py::handle(), stolen_t{}) {}
  // Every way in leads here: `cast<Input>()` calls this, and not the caster below.
  explicit Input(const py::array& given)
      : py::array(py::array::ensure(given, py::detail::npy_api::NPY_ARRAY_ALIGNED_)) {
    if (!ptr()) throw std::bad_alloc();
  }
};

template <class T = Input>
T field(py::handle holder, const char* name) {
  return holder.attr(name).cast<T>();
}

// The fields of a Python `Lines`.
struct Compressed {
  Input starts, members, values;
  Index length = 0;
};

}  // namespace crossfill

template <>
struct pybind11::detail::type_caster<crossfill::Input> {
  PYBIND11_TYPE_CASTER(crossfill::Input, const_name("numpy.ndarray"));
  bool load(handle given, bool) {
    if (!isinstance<array>(given)) return false;
    value = crossfill::Input(reinterpret_borrow<array>(given));
    return true;
  }
};

template <>
struct pybind11::detail::type_caster<crossfill::Compressed> {
  PYBIND11_TYPE_CASTER(crossfill::Compressed, const_name("Lines"));
  bool load(handle given, bool) {
    using crossfill::field;
    if (!hasattr(given, "starts")) return false;
    value = {field(given, "starts"), field(given, "members"), field(given, "values"),
             field<crossfill::Index>(given, "length")};
    return true;
  }
};

namespace crossfill {

using Optional = std::optional<Input>;
using namespace pybind11::literals;

// What the package hands over when it loads this module, so that C++ imports nothing.
struct Host {
  py::handle input_error = PyExc_ValueError;
  py::handle thread_count;
};
inline Host host;

inline void require(bool holds, const char* what) {
  if (!holds) throw InputError(std::string("the native kernel needs ") + what + ".");
}

// These arguments are small beside the work, so they are converted if need be.
constexpr int converted =
    py::array::c_style | py::array::forcecast | py::detail::npy_api::NPY_ARRAY_ALIGNED_;
using Floats = py::array_t<float, converted>;
using Doubles = py::array_t<double, converted>;
using Indices = py::array_t<Index, converted>;

template <class T>
const T* items(const py::array_t<T, converted>& array, Index size) {
  require(array.ndim() == 1 && array.shape(0) == size, "vectors of one length");
  return array.data();
}

inline const Index* items_within(const Indices& array, Index size, Index low, Index end) {
  const Index* first = items(array, size);
  require(std::all_of(first, first + size, [&](Index k) { return k >= low && k < end; }),
          "indices in range");
  return first;
}

inline Type type_of(const py::array& array) {
  const py::dtype dtype = array.dtype();
  const auto size = dtype.itemsize();
  require(dtype.byteorder() != (PY_LITTLE_ENDIAN ? '>' : '<'), "native byte order");
  require(array.size() == 0 || reinterpret_cast<std::uintptr_t>(array.data()) % size == 0,
          "aligned arrays");
  const int width = size == 1 ? 0 : size == 2 ? 1 : size == 4 ? 2 : 3;
  if (dtype.kind() == 'i') return Type(int(Type::i8) + width);
  if (dtype.kind() == 'u' || dtype.kind() == 'b') return Type(int(Type::u8) + width);
  require(dtype.kind() == 'f' && (size == 4 || size == 8), "integers, float32 or float64");
  return size == 4 ? Type::f32 : Type::f64;
}

inline Index stride_of(const py::array& array, int axis) {
  if (array.size() == 0 || array.shape(axis) == 1) return 1;
  require(array.strides(axis) % array.itemsize() == 0, "aligned arrays");
  return array.strides(axis) / array.itemsize();
}

// A vector is viewed as one column.
template <class T>
View<const T> input(const py::array& array) {
  require(type_of(array) == (sizeof(T) == 4 ? Type::f32 : Type::f64), "one floating-point type");
  require(array.ndim() == 1 || array.ndim() == 2, "a vector or a matrix");
  const bool matrix = array.ndim() == 2;
  return {static_cast<const T*>(array.data()), array.shape(0), matrix ? array.shape(1) : 1,
          stride_of(array, 0), matrix ? stride_of(array, 1) : 1};
}

template <class T>
View<const T> features(const py::array& array) {
  const auto found = input<T>(array);
  require(found.cols > 0, "at least one feature");
  return found;
}

inline View<const double> rows_of(const py::array& array) {
  const auto found = input<double>(array);
  require(found.col_stride == 1, "contiguous rows");
  return found;
}

template <class T>
View<T> output(py::array& array, Index rows, Index cols) {
  const auto found = input<T>(array);
  require(found.rows == rows && found.cols == cols, "an output of the result's shape");
  return {static_cast<T*>(array.mutable_data()), rows, cols, found.row_stride, found.col_stride};
}

inline Dense dense(const py::array& a) {
  require(a.ndim() == 2 && a.size() > 0, "a matrix that is not empty");
  return {a.data(), type_of(a), a.shape(0), a.shape(1), stride_of(a, 0), stride_of(a, 1)};
}

inline py::array_t<double> to_array(const Table<double>& table) {
  return py::array_t<double>({table.rows(), table.cols()}, table.data());
}

inline Numbers numbers(const py::array& array, Index size) {
  require(array.ndim() == 1 && array.shape(0) == size, "vectors of one length");
  return {array.data(), size, stride_of(array, 0), type_of(array)};
}

inline Numbers weights_of(const Optional& array, Index size) {
  return array ? numbers(*array, size) : Numbers{};
}

inline Positions positions(const py::array& array, Index size, Index length, const char* axis) {
  require(type_of(array) < Type::f32, "integer indices");
  return {numbers(array, size), length, axis};
}

inline Groups groups(const py::array& starts, const py::array& members, const py::array& values,
                     Index length) {
  require(starts.size() > 0 && type_of(starts) < Type::f32, "an integer index pointer");
  return {numbers(starts, starts.size()), positions(members, members.size(), length, "position"),
          numbers(values, members.size())};
}

inline Groups sparse(const Compressed& a) {
  const Groups found = groups(a.starts, a.members, a.values, a.length);
  require(found.count() > 0 && found.members.length > 0, "a matrix that is not empty");
  require(found.members.length <= INT32_MAX, "lines shorter than 2³¹");
  return found;
}

// Calls f with a zero of the array's floating-point type.
template <class F>
auto by_precision(const py::array& array, F&& f) {
  return type_of(array) == Type::f32 ? f(0.0f) : f(0.0);
}

// Calls f(team) with the GIL released, taking it back now and then to answer Ctrl-C.
template <class F>
auto released(F&& f) {
  const py::gil_scoped_release release;
  const auto threads = [] {
    const py::gil_scoped_acquire acquire;
    return host.thread_count ? py::cast<int>(host.thread_count()) : 1;
  };
  Team team(threads, [] {
    const py::gil_scoped_acquire acquire;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  });
  return f(team);
}

}  // namespace crossfill
