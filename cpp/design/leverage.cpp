#include "design/leverage.hpp"

#include <numeric>

#include "common/factorise.hpp"
#include "core/multiply.hpp"

namespace crossfill {
namespace {

constexpr Index span = 4096;  // Candidates in a task.
using V = Vec<double>;

CROSSFILL_INLINE inline double sum_of_squares(const double* x, Index size) {
  V sum = V::zero();
  Index a = 0;
  for (; a + V::lanes <= size; a += V::lanes) sum = mul_add(V::load(x + a), V::load(x + a), sum);
  double total = sum.sum();
  for (; a < size; ++a) total += x[a] * x[a];
  return total;
}

// out[i] = ‖xᵢᵀ map‖² for the rows listed. An upper triangular map takes half the work.
template <class T>
void map_rows(View<const T> x, const Table<double>& map, bool upper, const Index* wanted,
              Index count, double* out) {
  constexpr Index block = 24;
  const Index width = map.cols(), panel = upper ? 2 * V::lanes : width;
  Table<double> rows(block, x.cols), mapped(block, width);
  for (Index begin = 0; begin < count; begin += block) {
    const Index size = std::min(block, count - begin);
    for (Index k = begin; k < begin + size; ++k) {
      if (x.col_stride == 1 && k + block < count) {
        prefetch(x.row(wanted[k + block]), x.cols * sizeof(T));
      }
      x.copy_row(wanted[k], &rows(k - begin, 0));
    }
    for (Index j = 0; j < width; j += panel) {
      const Index depth = upper ? std::min(x.cols, j + panel) : x.cols;
      multiply(view(rows).block(0, 0, size, depth), map.data() + j, width,
               std::min(panel, width - j), mapped.data() + j, width, Store::replace);
    }
    for (Index k = 0; k < size; ++k) out[wanted[begin + k]] = sum_of_squares(&mapped(k, 0), width);
  }
}

double squared_spectral_norm(const Table<double>& a) {
  return largest_eigenvalue(small_product(view(a).transposed(), view(a)).data(), a.cols());
}

}  // namespace

template <class T>
bool squared_norms(View<const T> x, double* out, Team& team) {
  std::atomic<bool> moderate{true};
  const Index tasks = ceil_div(x.rows, span);
  team.run(tasks, team.workers(tasks, double(x.rows * x.cols)), [&](Index task, int) {
    constexpr Index block = 16;
    const Index end = std::min(x.rows, (task + 1) * span);
    Table<double> rows(block, x.cols);
    for (Index i = task * span; i < end; i += block) {
      const Index size = std::min(block, end - i);
      if constexpr (std::is_same_v<T, double>) {
        if (x.col_stride == 1) {
          for (Index k = i; k < i + size; ++k) {
            prefetch(x.row(std::min(k + block, x.rows - 1)), x.cols * sizeof(T));
            out[k] = sum_of_squares(x.row(k), x.cols);
          }
          continue;
        }
      }
      for (Index k = 0; k < size; ++k) x.copy_row(i + k, &rows(k, 0));
      for (Index k = 0; k < size; ++k) out[i + k] = sum_of_squares(&rows(k, 0), x.cols);
    }
    if (!(Column<double>::Map(out + task * span, end - task * span).sum() < 1e200))
      moderate = false;
  });
  return moderate;
}

template <class T>
void mapped_norms(View<const T> x, View<const double> map, double* out, Team& team) {
  const Table<double> right = pad<double>(map);
  const Index tasks = ceil_div(x.rows, span);
  team.run(tasks, team.workers(tasks, double(x.rows * right.size()) / 6), [&](Index task, int) {
    Index wanted[span];
    std::iota(wanted, wanted + span, task * span);
    map_rows(x, right, false, wanted, std::min(span, x.rows - task * span), out);
  });
}

Table<double> upper_inverse(const Table<double>& root) {
  const Index size = root.rows();
  Table<double> inverse = Table<double>::Identity(size, size);
  for (Index a = size - 1; a >= 0; --a) {
    for (Index b = a + 1; b < size; ++b) inverse.row(a) -= root(a, b) * inverse.row(b);
    inverse.row(a) /= root(a, a);
  }
  return inverse;
}

template <class T>
Screen<T>::Screen(View<const T> x, double* norms) : x_(x), values_(norms), ages_(x.rows, 0) {
  roots_[0].setIdentity(x.cols, x.cols);
}

template <class T>
std::vector<Index> Screen<T>::above(const Table<double>& root, double bar, Index count,
                                    Team& team) {
  const Table<double> whiten = upper_inverse(root), right = pad<double>(view(whiten));
  const int now = 1 + int(rounds_++ % (kept - 1));
  double floors[kept] =
      {};  // Rows last seen under the matrix that is being forgotten are all read.
  for (int age = 0; age < kept; ++age) {
    if (age == now || !roots_[age].size()) continue;
    growth_[age] =
        squared_spectral_norm(small_product(view(roots_[age]), view(whiten))) * (1 + 1e-6);
    floors[age] = bar / growth_[age];
  }
  roots_[now] = root;
  growth_[now] = 1;

  const Index tasks = ceil_div(x_.rows, span);
  std::vector<std::vector<Index>> found(tasks);
  double* values = values_;
  std::uint8_t* ages = ages_.data();
  const double cycles = double(x_.rows) * (2 + double(right.size()) / 50);
  team.run(tasks, team.workers(tasks, cycles), [&](Index task, int) {
    Index wanted[span], size = 0;
    for (Index i = task * span, end = std::min(x_.rows, i + span); i < end; ++i) {
      if (values[i] >= floors[ages[i]]) wanted[size++] = i;
    }
    if (size == 0) return;
    map_rows(x_, right, true, wanted, size, values);
    for (Index k = 0; k < size; ++k) {
      ages[wanted[k]] = std::uint8_t(now);
      if (values[wanted[k]] > bar) found[task].push_back(wanted[k]);
    }
  });
  std::vector<Index> rows;
  std::vector<double> leverages;
  for (const auto& part : found) {
    for (Index i : part) rows.push_back(i), leverages.push_back(values[i]);
  }
  std::vector<Index> worst = largest(leverages.data(), Index(rows.size()), count, bar);
  for (Index& k : worst) k = rows[k];
  return worst;
}

std::vector<Index> largest(const double* values, Index size, Index count, double floor) {
  std::vector<Index> kept;
  const auto trim = [&] {
    if (Index(kept.size()) <= count) return;
    std::nth_element(kept.begin(), kept.begin() + (count - 1), kept.end(), [&](Index a, Index b) {
      return values[a] > values[b] || (values[a] == values[b] && a < b);
    });
    kept.resize(count);
    floor = values[kept.back()];
  };
  for (Index i = 0; i < size; ++i) {
    if (!(values[i] > floor)) continue;
    kept.push_back(i);
    if (Index(kept.size()) == 3 * count) trim();
  }
  trim();
  std::sort(kept.begin(), kept.end());
  return kept;
}

#define INSTANTIATE(T)                                                           \
  template bool squared_norms(View<const T>, double*, Team&);                    \
  template void mapped_norms(View<const T>, View<const double>, double*, Team&); \
  template class Screen<T>;
INSTANTIATE(float)
INSTANTIATE(double)

}  // namespace crossfill
