// A band of genes, laid out so that their rates in a few samples come from one product.
#pragma once

#include "core/multiply.hpp"
#include "counts/link.hpp"

namespace crossfill::counts {

class Band {
 public:
  // A tile of `strip` samples by `width` genes stays in the first-level cache, beside the slopes of
  // one slice of the genes.
  static constexpr Index strip = 12, slice = 48, width = 8 * slice;

  static Index count(const Decoder& decoder) { return ceil_div(decoder.slopes.rows, width); }

  Band() = default;
  Band(const Decoder& decoder, Index band)
      : first(band * width),
        size(std::min(width, decoder.slopes.rows - first)),
        typical_(part(decoder.typical)),
        ceilings_(part(decoder.ceilings)) {
    for (Index j = 0; j < size; j += slice) {
      const auto slopes = decoder.slopes.middle_rows(first + j, std::min(slice, size - j));
      slices_.push_back(pad<float>(slopes.transposed()));
    }
  }

  // This band's part of a value for every gene, in whole vectors.
  Table<float> part(const float* values) const {
    return pad<float>(View<const float>{values + first, 1, size, size, 1});
  }

  // Fills a row of the tile for each of up to `strip` samples.
  void effects(View<const float> scores, Table<float>& tile) const {
    for (Index j = 0; j < size; j += slice) {
      const Table<float>& slopes = slices_[j / slice];
      multiply(scores, slopes.data(), slopes.cols(), slopes.cols(), &tile(0, j), tile.cols(),
               Store::replace);
    }
  }

  // Calls f(j, the rates of the genes from j on) along one such row.
  template <class F>
  CROSSFILL_INLINE void each_rate(const float* effects, F&& f) const {
    const float *typical = typical_.data(), *ceilings = ceilings_.data();
    for (Index j = 0, end = size; j < end; j += V::lanes) {
      f(j, rate_of(V::load(effects + j), V::load(typical + j), V::load(ceilings + j)));
    }
  }

  // Calls f(sample, its row of effects) for every sample.
  template <class F>
  void each_sample(View<const float> scores, F&& f) const {
    Table<float> tile(strip, width);
    for (Index i = 0; i < scores.rows; i += strip) {
      const Index height = std::min(strip, scores.rows - i);
      effects(scores.middle_rows(i, height), tile);
      for (Index k = 0; k < height; ++k) f(i + k, &tile(k, 0));
    }
  }

  Index first = 0, size = 0;

 private:
  Table<float> typical_, ceilings_;
  std::vector<Table<float>> slices_;
};

}  // namespace crossfill::counts
