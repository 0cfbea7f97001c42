#include "linear/operand.hpp"

namespace crossfill::linear {
namespace {

constexpr Index piece = 512;  // Values that are worked on in the first-level cache.

// `step` is 1 along a row, where each value has its own centre and factor, and 0 down a column.
template <int step, class T>
void standardise(const Standardiser& how, Index column, double* values, Index count, T* out) {
  forward(how.link, values, count);
  const double *centres = how.centres + column, *factors = how.factors + column;
  const double low = how.sane.low, high = how.sane.high, gap = how.gap;
  for (Index k = 0; k < count; ++k) {
    const double z = (values[k] - centres[k * step]) * factors[k * step];
    values[k] = (values[k] >= low) & (values[k] <= high) ? z : gap;
  }
  std::copy_n(values, count, out);
}

template <class T>
void read_row(const Operand& a, Index i, Index first, Index count, T* out) {
  const Numbers row = a.values.row(i);
  if (!a.columns) return row.read(first, count, out);
  row.visit([&](const auto* from) {
    for (Index k = 0; k < count; ++k) out[k] = T(from[a.columns[first + k] * row.stride]);
  });
}

template <class T>
void load_by_rows(const Operand& a, Index top, Index height, Index first, Index width, T* out,
                  Index pitch) {
  constexpr Index ahead = 4;  // Rows between a prefetch and its use.
  double values[piece];
  for (Index i = 0; i < height; ++i) {
    if (!a.columns && a.values.col_stride == 1 && i + ahead < height && width <= piece) {
      prefetch(a.values.at(top + i + ahead, first), width * a.values.item_size());
    }
    for (Index j = 0; j < width; j += piece) {
      const Index count = std::min(piece, width - j);
      T* to = out + i * pitch + j;
      if (!a.standardiser) {
        read_row(a, top + i, first + j, count, to);
        continue;
      }
      read_row(a, top + i, first + j, count, values);
      standardise<1>(*a.standardiser, first + j, values, count, to);
    }
  }
}

// A few columns are read and then turned together, so that whole cache lines are written.
template <class T>
void load_by_columns(const Operand& a, Index top, Index height, Index first, Index width, T* out,
                     Index pitch) {
  constexpr Index together = 8;
  const Dense turned = a.values.transposed();
  double values[piece];
  T found[together][piece];
  for (Index i = 0; i < height; i += piece) {
    const Index count = std::min(piece, height - i);
    for (Index j = 0; j < width; j += together) {
      const Index breadth = std::min(together, width - j);
      for (Index c = 0; c < breadth; ++c) {
        const Index at = first + j + c;
        const Numbers column = turned.row(a.columns ? a.columns[at] : at);
        if (!a.standardiser) {
          column.read(top + i, count, found[c]);
          continue;
        }
        column.read(top + i, count, values);
        standardise<0>(*a.standardiser, at, values, count, found[c]);
      }
      with_constant<together>(breadth, [&](auto fixed) {
        for (Index k = 0; k < count; ++k) {
          for (Index c = 0; c < fixed; ++c) out[(i + k) * pitch + j + c] = found[c][k];
        }
      });
    }
  }
}

}  // namespace

template <class T>
void Operand::load(Index top, Index height, Index first, Index width, T* out, Index pitch) const {
  const auto way = values.by_rows() ? load_by_rows<T> : load_by_columns<T>;
  way(*this, top, height, first, width, out, pitch);
}

template void Operand::load(Index, Index, Index, Index, float*, Index) const;
template void Operand::load(Index, Index, Index, Index, double*, Index) const;

}  // namespace crossfill::linear
