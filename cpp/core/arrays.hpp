// Borrowed views of the caller's arrays. Strides count elements and may be zero or negative.
#pragma once

#include <algorithm>
#include <cstdint>
#include <stdexcept>
#include <string>

#include "core/simd.hpp"

namespace crossfill {

// Becomes crossfill.InputError in Python.
struct InputError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

template <class T>
using Table = Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
template <class T>
using Column = Eigen::Matrix<T, Eigen::Dynamic, 1>;

template <class T>
struct View {
  T* data;
  Index rows, cols, row_stride, col_stride;

  T& operator()(Index i, Index j) const { return data[i * row_stride + j * col_stride]; }
  T* row(Index i) const { return data + i * row_stride; }
  View transposed() const { return {data, cols, rows, col_stride, row_stride}; }
  View block(Index i, Index j, Index height, Index width) const {
    return {data + i * row_stride + j * col_stride, height, width, row_stride, col_stride};
  }
  View middle_rows(Index i, Index height) const { return block(i, 0, height, cols); }

  template <class Out>
  CROSSFILL_INLINE void copy_row(Index i, Out* out) const {
    const T* from = row(i);
    if constexpr (std::is_same_v<const Out, const T>) {
      constexpr int lanes = Vec<Out>::lanes;
      const Index last = cols - lanes;
      if (col_stride == 1 && last >= 0) {
        for (Index j = 0; j < last; j += lanes) Vec<Out>::load(from + j).store(out + j);
        Vec<Out>::load(from + last).store(out + last);
        return;
      }
    }
    for (Index j = 0; j < cols; ++j) out[j] = Out(from[j * col_stride]);
  }
};

template <class T>
View<const T> view(const Table<T>& table) {
  return {table.data(), table.rows(), table.cols(), table.cols(), 1};
}

// A copy whose rows are filled out with zeros to whole vectors.
template <class T, class From>
Table<T> pad(View<const From> from) {
  Table<T> table = Table<T>::Zero(from.rows, padded<T>(from.cols));
  for (Index i = 0; i < from.rows; ++i) from.copy_row(i, table.data() + i * table.cols());
  return table;
}

enum class Type { i8, i16, i32, i64, u8, u16, u32, u64, f32, f64 };

constexpr Index size_of(Type type) {
  return type == Type::f32 ? 4 : type == Type::f64 ? 8 : 1 << int(type) % 4;
}

// A vector whose type is known at run time. Kernels convert a cache-sized piece at a time, so no
// type needs a whole copy or a kernel of its own.
struct Numbers {
  const void* data = nullptr;
  Index size = 0, stride = 1;
  Type type = Type::f64;

  explicit operator bool() const { return data != nullptr; }

  template <class F>
  void visit(F&& f) const {
    switch (type) {
      case Type::i8: return f(static_cast<const std::int8_t*>(data));
      case Type::i16: return f(static_cast<const std::int16_t*>(data));
      case Type::i32: return f(static_cast<const std::int32_t*>(data));
      case Type::i64: return f(static_cast<const std::int64_t*>(data));
      case Type::u8: return f(static_cast<const std::uint8_t*>(data));
      case Type::u16: return f(static_cast<const std::uint16_t*>(data));
      case Type::u32: return f(static_cast<const std::uint32_t*>(data));
      case Type::u64: return f(static_cast<const std::uint64_t*>(data));
      case Type::f32: return f(static_cast<const float*>(data));
      case Type::f64: return f(static_cast<const double*>(data));
    }
  }

  Stream stream(Index first) const { return {data, stride * size_of(type), first}; }

  // The first position in [begin, end) whose value is at least `value`, if they are sorted.
  Index lower_bound(Index begin, Index end, Index value) const;

  // T is float, double or Index.
  template <class T>
  void read(Index begin, Index count, T* out) const;

  // The same as whole vectors of doubles: in place if they already are, or else in `buffer`.
  const double* vectors(Index begin, Index count, double* buffer) const {
    const Index whole = padded<double>(count);
    if (type == Type::f64 && stride == 1 && count == whole) {
      return static_cast<const double*>(data) + begin;
    }
    read(begin, count, buffer);
    std::fill(buffer + count, buffer + whole, 0.0);
    return buffer;
  }
};

// A matrix of any such type.
struct Dense {
  const void* data;
  Type type;
  Index rows, cols, row_stride, col_stride;

  Index item_size() const { return size_of(type); }
  const char* at(Index i, Index j) const {
    return static_cast<const char*>(data) + (i * row_stride + j * col_stride) * item_size();
  }
  Numbers row(Index i) const { return {at(i, 0), cols, col_stride, type}; }
  Dense transposed() const { return {data, type, cols, rows, col_stride, row_stride}; }
  bool by_rows() const { return std::abs(col_stride) <= std::abs(row_stride); }
};

// Indices into an axis, checked as they are read.
struct Positions {
  Numbers numbers;
  Index length;
  const char* axis;

  Index size() const { return numbers.size; }

  void read(Index begin, Index count, Index* out) const;
};

// Entries in compressed rows: group g owns entries starts[g] to starts[g + 1].
struct Groups {
  Numbers starts;
  Positions members;
  Numbers values;

  Index count() const { return starts.size - 1; }

  // Reads and checks starts[first] to starts[first + size].
  void bounds(Index first, Index size, Index* out) const {
    starts.read(first, size + 1, out);
    if (out[0] < 0 || out[size] > members.size() || !std::is_sorted(out, out + size + 1)) {
      throw InputError("the sparse matrix's index pointer is out of order or out of range.");
    }
  }
};

}  // namespace crossfill
