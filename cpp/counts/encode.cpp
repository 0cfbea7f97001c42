#include "counts/encode.hpp"

#include <cmath>

#include "common/factorise.hpp"
#include "core/multiply.hpp"

namespace crossfill::counts {
namespace {

// A sample with none of the genes is taken to be of the usual depth.
double depth_of(double total, double usual) { return usual > 0 ? total / usual : 1; }

double feature_scale(double depth, const Features& features) {
  return std::pow(depth + features.floor, -features.power);
}

// What the genes that a sample has contribute, whatever their counts.
struct Known {
  Table<double> information;  // I + Lᵀ W.
  Eigen::RowVectorXd offset;  // offsets · W.
  double total = 0, roots = 0;
  Index genes = 0;

  explicit Known(Index rank)
      : information(Table<double>::Identity(rank, rank)), offset(Eigen::RowVectorXd::Zero(rank)) {}

  // Adds these genes, or with a sign of −1 takes them away.
  void add(const Encoder& encoder, const std::vector<Index>& chosen, int sign) {
    const Index rank = offset.size(), count = Index(chosen.size());
    if (!count) return;
    Table<double> loadings(count, rank), weights(count, rank);
    for (Index k = 0; k < count; ++k) {
      const Index gene = chosen[k];
      encoder.loadings.copy_row(gene, &loadings(k, 0));
      weights.row(k) = loadings.row(k) * double(sign * encoder.precisions[gene]);
      offset += weights.row(k) * double(encoder.offsets[gene]);
      total += sign * double(encoder.features.means[gene]);
      roots += sign * double(encoder.roots[gene]);
    }
    information += small_product(view(loadings).transposed(), view(weights));
    genes += sign * count;
    if (!genes) *this = Known(rank);  // Without the round-off of what was taken away.
  }
};

// The same, ready to use.
struct Solver {
  Known known;
  Table<float> inverse, offset;

  explicit Solver(const Known& given) : known(given) {
    const Index rank = known.offset.size();
    Table<double> root = known.information, solved = Table<double>::Identity(rank, rank);
    if (!cholesky(root.data(), rank)) throw InputError("the panel's loadings are not finite.");
    for (Index a = 0; a < rank; ++a) {  // R⁻ᵀ, by forward substitution.
      solved.row(a) /= root(a, a);
      for (Index b = a + 1; b < rank; ++b) solved.row(b) -= root(a, b) * solved.row(a);
    }
    const Table<double> whole = small_product(view(solved).transposed(), view(solved));
    inverse = pad<float>(view(whole));
    offset = pad<float>(View<const double>{known.offset.data(), 1, rank, rank, 1});
  }
};

// out += Σ value · table[gene].
void gather(const Index* genes, const float* values, Index count, const Table<float>& table,
            float* out) {
  constexpr Index most = 6;
  const Index width = table.cols();
  for (Index j = 0; j < width; j += most * V::lanes) {
    with_constant<most>(std::min(most, (width - j) / V::lanes), [&](auto vectors) {
      if constexpr (vectors > 0) {
        V sum[vectors];
        unroll<vectors>([&](auto v) CROSSFILL_INLINE { sum[v] = V::load(out + j + v * V::lanes); });
        for (Index k = 0; k < count; ++k) {
          const float* row = table.data() + genes[k] * width + j;
          const V value = V::all(values[k]);
          unroll<vectors>([&](auto v) CROSSFILL_INLINE {
            sum[v] = mul_add(value, V::load(row + v * V::lanes), sum[v]);
          });
        }
        unroll<vectors>([&](auto v) CROSSFILL_INLINE { sum[v].store(out + j + v * V::lanes); });
      }
    });
  }
}

// Encodes samples one at a time, with the genes of one fold hidden.
class FoldEncoder {
 public:
  FoldEncoder(const Encoder& encoder, const Table<float>& weights, const std::vector<char>& used,
              const Solver& whole)
      : encoder_(encoder), weights_(weights), used_(used), whole_(whole), gapped_(whole) {}

  void operator()(Sample<float>& sample, float* scores, float* depths) {
    double total = 0, roots = 0;
    Index count = 0;
    gaps_.clear();
    for (Index k = 0; k < sample.size; ++k) {  // The genes that are used move to the front.
      const Index gene = sample.genes[k];
      const float value = sample.values[k];
      if (!used_[gene]) continue;
      if (std::isnan(value)) {
        gaps_.push_back(gene);
        continue;
      }
      const float root = std::sqrt(value);
      total += value;
      roots += root;
      sample.genes[count] = gene;
      sample.values[count++] = root;
    }
    const Solver& solver = solver_for_gaps();
    depths[0] = float(depth_of(total, solver.known.total));
    depths[1] = float(depth_of(roots, solver.known.roots));

    const Index rank = encoder_.loadings.cols, width = weights_.cols();
    pulled_.setZero(1, width);
    gather(sample.genes.data(), sample.values.data(), count, weights_, pulled_.data());
    pulled_ = pulled_ * float(feature_scale(depths[0], encoder_.features)) + solver.offset;
    found_.resize(1, width);
    multiply(view(pulled_).block(0, 0, 1, rank), solver.inverse, found_, Store::replace);
    std::copy_n(found_.data(), rank, scores);
  }

 private:
  const Solver& solver_for_gaps() {
    if (gaps_.empty()) return whole_;
    if (gaps_ != solved_gaps_) {  // Neighbours often have the same gaps.
      Known known = whole_.known;
      known.add(encoder_, gaps_, -1);
      gapped_ = Solver(known);
      solved_gaps_ = gaps_;
    }
    return gapped_;
  }

  const Encoder& encoder_;
  const Table<float>& weights_;
  const std::vector<char>& used_;
  const Solver& whole_;
  Solver gapped_;
  std::vector<Index> gaps_, solved_gaps_;
  Table<float> pulled_, found_;
};

}  // namespace

Table<double> feature_sums(const Groups& samples, const Features& features, double half_weight,
                           const Index* groups, Index group_count) {
  const Index genes = samples.members.length;
  Table<double> sums = Table<double>::Zero(group_count * genes, feature_kinds);
  std::vector<double> members(group_count), weights(group_count);
  double usual = 0;
  for (Index gene = 0; gene < genes; ++gene) usual += features.means[gene];
  Sample<float> sample;
  for (Index i = 0; i < samples.count(); ++i) {
    sample.read(samples, i);
    double total = 0, lacking = 0;
    for (Index k = 0; k < sample.size; ++k) {
      const double mean = features.means[sample.genes[k]], value = sample.values[k];
      if (std::isnan(value)) lacking += mean;
      if (!std::isnan(value) && mean > 0) total += value;
    }
    const double depth = depth_of(total, usual - lacking), scale = feature_scale(depth, features);
    const double weight = depth / (depth + half_weight);
    members[groups[i]] += 1;
    weights[groups[i]] += weight;
    for (Index k = 0; k < sample.size; ++k) {
      double* own = &sums(groups[i] * genes + sample.genes[k], 0);
      const double value = sample.values[k];
      if (std::isnan(value)) {
        own[present_sum] -= 1;
        own[weight_sum] -= weight;
        continue;
      }
      const double root = std::sqrt(sample.values[k]);
      own[count_sum] += value;
      own[count_squares_sum] += value * value;
      own[root_sum] += root;
      own[feature_sum] += weight * scale * root;
      own[feature_squares_sum] += weight * scale * scale * value;
    }
  }
  for (Index group = 0; group < group_count; ++group) {
    auto own = sums.middleRows(group * genes, genes).array();
    own.col(present_sum) += members[group];
    own.col(weight_sum) += weights[group];
  }
  return sums;
}

void encode(const Groups& samples, const Encoder& encoder, const Index* folds, Index fold_count,
            float* scores, float* depths, Team& team) {
  const Index genes = encoder.loadings.rows, rank = encoder.loadings.cols;
  Table<float> weights = pad<float>(encoder.loadings);
  std::vector<Index> every;
  for (Index gene = 0; gene < genes; ++gene) {
    weights.row(gene) *= encoder.precisions[gene] * encoder.gains[gene];
    if (encoder.features.means[gene] > 0) every.push_back(gene);
  }
  Known all(rank);
  all.add(encoder, every, 1);

  std::vector<Solver> solvers;
  std::vector<std::vector<char>> used(fold_count, std::vector<char>(genes));
  for (Index fold = 0; fold < fold_count; ++fold) {
    std::vector<Index> hidden;
    for (const Index gene : every) {
      used[fold][gene] = folds[gene] != fold;
      if (folds[gene] == fold) hidden.push_back(gene);
    }
    Known known = all;
    known.add(encoder, hidden, -1);
    solvers.emplace_back(known);
  }

  constexpr Index span = 256;
  const Index count = samples.count(), tasks = fold_count * ceil_div(count, span);
  const double cycles = double(fold_count) * double(20 * samples.members.size() + count * rank * 8);
  team.run(tasks, team.workers(tasks, cycles), [&](Index task, int) {
    const Index fold = task % fold_count, first = task / fold_count * span;
    FoldEncoder encode_one(encoder, weights, used[fold], solvers[fold]);
    Sample<float> sample;
    for (Index i = first; i < std::min(count, first + span); ++i) {
      const Index at = i * fold_count + fold;
      sample.read(samples, i);
      encode_one(sample, scores + at * rank, depths + at * depth_kinds);
    }
  });
}

}  // namespace crossfill::counts
