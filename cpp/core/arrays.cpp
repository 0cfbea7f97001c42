// Each of these has a loop for every type of number, so it is compiled here and not at every use.
#include "core/arrays.hpp"

namespace crossfill {

Index Numbers::lower_bound(Index begin, Index end, Index value) const {
  visit([&](auto* first) {
    while (begin < end) {
      const Index middle = begin + (end - begin) / 2;
      Index(first[middle * stride]) < value ? begin = middle + 1 : end = middle;
    }
  });
  return begin;
}

template <class T>
void Numbers::read(Index begin, Index count, T* out) const {
  visit([=, step = stride](auto* first) {
    if (step == 1) {
      std::transform(first + begin, first + begin + count, out, [](auto x) { return T(x); });
    } else {
      for (Index k = 0; k < count; ++k) out[k] = T(first[(begin + k) * step]);
    }
  });
}

template void Numbers::read(Index, Index, float*) const;
template void Numbers::read(Index, Index, double*) const;
template void Numbers::read(Index, Index, Index*) const;

void Positions::read(Index begin, Index count, Index* out) const {
  std::uint64_t signs = 0;
  const std::uint64_t last = std::uint64_t(length - 1);
  // NumPy's own type of index is copied as it is checked.
  const bool as_given = numbers.type == Type::i64 && numbers.stride == 1;
  if (!as_given) numbers.read(begin, count, out);
  const Index* from = as_given ? static_cast<const Index*>(numbers.data) + begin : out;
  for (Index k = 0; k < count; ++k) {
    const Index position = from[k];
    out[k] = position;
    signs |= std::uint64_t(position) | (last - position);
  }
  if (signs >> 63) {
    const Index bad =
        *std::find_if(out, out + count, [&](Index i) { return i < 0 || i >= length; });
    throw InputError(std::string(axis) + " index " + std::to_string(bad) + " is out of range for " +
                     std::to_string(length) + " " + axis + "s.");
  }
}

}  // namespace crossfill
