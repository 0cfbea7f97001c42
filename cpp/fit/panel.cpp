#include "fit/panel.hpp"

#include <array>
#include <cmath>

#include "common/factorise.hpp"
#include "predict/transform.hpp"

namespace crossfill {
namespace {

using Totals = std::array<double, moment_kinds>;

// Some samples' entries in plain types, few enough to stay in cache while every panel gene uses
// them.
struct Chunk {
  struct Holder {
    Index begin, end;  // The entries of a sample that has some panel gene,
    double value;      // and its value of that gene.
  };
  std::vector<std::int32_t> genes;
  std::vector<double> values;
  std::vector<std::vector<Holder>> holders;

  // Reads the samples whose entries start at bounds[0], ..., bounds[count − 1].
  void load(const Groups& samples, const Index* bounds, Index count,
            const std::vector<std::int32_t>& slots, Link link) {
    const Index first = bounds[0], size = bounds[count] - first;
    genes.resize(size);
    values.resize(size);
    constexpr Index piece = 1024;
    Index checked[piece];
    for (Index at = 0; at < size; at += piece) {
      samples.members.read(first + at, std::min(piece, size - at), checked);
      std::copy_n(checked, std::min(piece, size - at), &genes[at]);
    }
    samples.values.read(first, size, values.data());
    forward(link, values.data(), size);
    for (auto& list : holders) list.clear();
    for (Index i = 0; i < count; ++i) {
      const Index begin = bounds[i] - first, end = bounds[i + 1] - first;
      for (Index k = begin; k < end; ++k) {
        if (const auto slot = slots[genes[k]]; slot >= 0) {
          holders[slot].push_back({begin, end, values[k]});
        }
      }
    }
  }

  void add_totals(std::vector<Totals>& totals) const {
    const std::int32_t* gene = genes.data();
    Totals* first = totals.data();
    for (const double value : values) {
      Totals& own = first[*gene++];
      own[sum_moment] += value;
      own[squares_moment] += value * value;
      own[detected_moment] += value != 0 ? 1.0 : 0.0;
      own[least_moment] = std::min(own[least_moment], value);
      own[greatest_moment] = std::max(own[greatest_moment], value);
    }
  }

  void add_products(Index slot, double* sums) const {
    const std::int32_t* gene = genes.data();
    const double* value = values.data();
    for (const Holder holder : holders[slot]) {
      Index k = holder.begin;
      const Index end = holder.end;
      for (; k + 4 <= end; k += 4) {  // A sample's genes differ, so these do not overlap.
        double next[4];
        unroll<4>([&](auto a) CROSSFILL_INLINE {
          next[a] = sums[gene[k + a]] + holder.value * value[k + a];
        });
        unroll<4>([&](auto a) CROSSFILL_INLINE { sums[gene[k + a]] = next[a]; });
      }
      for (; k < end; ++k) sums[gene[k]] += holder.value * value[k];
    }
  }
};

// Replaces b by (RᵀR)⁻¹ b, for an upper triangular R.
void solve(const Table<double>& root, Eigen::VectorXd& b) {
  const Index size = b.size();
  for (Index a = 0; a < size; ++a) {
    b[a] /= root(a, a);
    b.tail(size - a - 1) -= b[a] * root.row(a).tail(size - a - 1).transpose();
  }
  for (Index a = size - 1; a >= 0; --a) {
    b[a] = (b[a] - root.row(a).tail(size - a - 1).dot(b.tail(size - a - 1))) / root(a, a);
  }
}

}  // namespace

void sparse_moments(const Groups& samples, const std::vector<Index>& panel, Link link,
                    View<double> out, Team& team) {
  constexpr Index chunk_entries = 1 << 17, chunks_together = 4;
  const Index count = samples.count(), size = Index(panel.size());
  std::vector<Index> bounds(count + 1);
  samples.bounds(0, count, bounds.data());
  std::vector<std::int32_t> slots(samples.members.length, -1);
  for (Index k = 0; k < size; ++k) slots[panel[k]] = std::int32_t(k);
  std::vector<Totals> totals(samples.members.length);
  std::vector<Chunk> chunks(chunks_together);
  for (Chunk& chunk : chunks) chunk.holders.resize(size);

  for (Index next = 0; next < count; team.check()) {
    std::array<Index, chunks_together + 1> cuts{next};
    for (Index c = 1; c <= chunks_together; ++c) {
      const Index full = bounds[next] + chunk_entries;
      next = std::lower_bound(&bounds[next], &bounds[count], full) - bounds.data();
      cuts[c] = next;
    }
    const double cycles = 10 * double(bounds[next] - bounds[cuts[0]]);
    team.run(chunks_together, team.workers(chunks_together, cycles), [&](Index c, int) {
      chunks[c].load(samples, &bounds[cuts[c]], cuts[c + 1] - cuts[c], slots, link);
    });
    // Each row of the result has one task, which takes the samples in order.
    team.run(size + 1, team.workers(size + 1, cycles), [&](Index task, int) {
      if (task == 0) {
        for (const Chunk& chunk : chunks) chunk.add_totals(totals);
        return;
      }
      for (const Chunk& chunk : chunks)
        chunk.add_products(task - 1, out.row(moment_kinds + task - 1));
    });
  }
  for (Index gene = 0; gene < out.cols; ++gene) {
    for (int kind = 0; kind < moment_kinds; ++kind) out(kind, gene) = totals[gene][kind];
  }
}

void fill_gaps(View<double> rows, View<const double> precision, Team& team) {
  using Row = Eigen::Map<const Eigen::VectorXd>;
  constexpr Index span = 256;
  const Index size = rows.cols, tasks = ceil_div(rows.rows, span);
  team.run(tasks, team.workers(tasks, double(rows.rows * size * size) / 8), [&](Index task, int) {
    std::vector<Index> gaps, factored;  // Neighbours often have the same gaps.
    Table<double> root;
    for (Index i = task * span; i < std::min(rows.rows, (task + 1) * span); ++i) {
      gaps.clear();
      for (Index j = 0; j < size; ++j) {
        if (std::isnan(rows(i, j))) gaps.push_back(j), rows(i, j) = 0;
      }
      const Index count = Index(gaps.size());
      if (count == 0 || count == size) continue;
      if (gaps != factored) {
        team.check();
        root.resize(count, count);
        for (Index a = 0; a < count; ++a) {
          for (Index b = 0; b < count; ++b) root(a, b) = precision(gaps[a], gaps[b]);
        }
        if (!cholesky(root.data(), count)) {
          throw InputError("the panel's precision matrix is not positive definite.");
        }
        factored = gaps;
      }
      Eigen::VectorXd pull(count);
      for (Index a = 0; a < count; ++a) {
        pull[a] = -Row(precision.row(gaps[a]), size).dot(Row(rows.row(i), size));
      }
      solve(root, pull);
      for (Index a = 0; a < count; ++a) rows(i, gaps[a]) = pull[a];
    }
  });
}

}  // namespace crossfill
