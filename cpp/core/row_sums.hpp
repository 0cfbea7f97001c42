// Sums over the feature rows that one group of entries picks out.
#pragma once

#include "core/multiply.hpp"

namespace crossfill {

// The features as padded, aligned rows, if `uses` reads of them repay the copy. Otherwise empty.
template <class T>
Table<T> pad_if_reused(View<const T> features, Index uses) {
  return uses >= 2 * features.rows ? pad<T>(features) : Table<T>();
}

template <class T>
class RowSums {
 public:
  static constexpr Index most = 128;  // Rows picked at once; they stay in L1.

  RowSums(View<const T> features, const Table<T>& table)
      : features_(features),
        table_(table.size() ? table.data() : nullptr),
        copies_(Table<T>::Zero(most, padded<T>(features.cols))),
        scaled_(copies_) {}

  // Chooses up to `most` rows, and the weights (null for ones) of their outer products.
  void pick(const Index* rows, const T* weights, Index count) {
    using V = Vec<T>;
    const View<const T> features = features_;
    const Index width = copies_.cols(), bytes = width * sizeof(T);
    T *copies = copies_.data(), *scaled = scaled_.data();
    if (table_ && !weights) {
      for (Index k = 0; k < count; ++k) offsets_[k] = rows[k] * bytes;
      picked_ = {table_, table_, offsets_, count, features.cols};
      return;
    }
    for (Index k = 0; k < count; ++k) {
      offsets_[k] = k * bytes;
      features.copy_row(rows[k], copies + k * width);
    }
    for (Index k = 0; weights && k < count; ++k) {
      for (Index a = k * width; a < (k + 1) * width; a += V::lanes) {
        (V::all(weights[k]) * V::load(copies + a)).store(scaled + a);
      }
    }
    picked_ = {copies, weights ? scaled : copies, offsets_, count, features.cols};
  }

  // The upper triangle of Σ w x xᵀ, in padded rows.
  void gram(T* out, Store store) const { sum_outer_products(picked_, out, store); }

  // Σ w y x, padded.
  void moment(const T* values, T* out, Store store) const { sum_rows(picked_, values, out, store); }

 private:
  View<const T> features_;
  const T* table_;
  Table<T> copies_, scaled_;
  Index offsets_[most + Picked<T>::look_ahead] = {};
  Picked<T> picked_{};
};

}  // namespace crossfill
