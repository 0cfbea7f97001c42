#include "design/exact_design.hpp"

#include "design/candidates.hpp"
#include "design/leverage.hpp"

namespace crossfill {
namespace {

using V = Vec<double>;
constexpr double tie = 1e-9;  // Relative gains below this are rounding.

void add(Candidates& set, Index i, double weight) {
  set.add(i, weight, [](Index, V) {});
}

// out[k] = zₖᵀ direction.
void products(const Candidates& set, const Column<double>& direction, Column<double>& out) {
  out.resize(set.leverage.size());
  set.project(direction, [&](Index at, V product) { product.store(&out[at]); });
}

// out[k] = zₖᵀM⁻¹zᵢ.
void covariances(const Candidates& set, Index i, Column<double>& out) {
  Column<double> direction;
  set.solve(i, direction);
  products(set, direction, out);
}

class Exchanger {
 public:
  Exchanger(View<const double> z, std::vector<Index>& counts, const std::vector<Index>& room,
            Team& team)
      : set_(z), counts_(counts), room_(room), team_(team) {}

  // One sweep of Fedorov's exchange: each pick gives way to its best replacement.
  bool raise_determinant() {
    bool changed = false;
    const auto& h = set_.leverage;
    for (Index out = 0; out < set_.size; ++out) {
      if (!counts_[out]) continue;
      team_.check();
      covariances(set_, out, c_);
      Index in = -1;
      double best = 1 + 1e-6;
      for (Index k = 0; k < set_.size; ++k) {
        const double ratio = (1 - h[out]) * (1 + h[k]) + c_[k] * c_[k];
        if (ratio > best && counts_[k] < room_[k]) best = ratio * (1 + tie), in = k;
      }
      if (in >= 0) swap(out, in), changed = true;
    }
    return changed;
  }

  // Tries the few candidates that most help the worst row against the few picks that least do.
  bool lower_worst() {
    constexpr Index tried = 8;
    team_.check();
    const auto& h = set_.leverage;
    Index worst;
    const double before = h.maxCoeff(&worst);
    covariances(set_, worst, c_);
    Column<double> help(set_.size), spare(set_.size);
    for (Index k = 0; k < set_.size; ++k) {
      help[k] = counts_[k] < room_[k] ? c_[k] * c_[k] / (1 + h[k]) : -1;
      spare[k] = counts_[k] ? (1 - h[k]) / (h[k] * before + c_[k] * c_[k] + 1e-300) : -1;
    }
    const std::vector<Index> outs = largest(spare.data(), set_.size, 2 * tried, -0.5);
    std::vector<Column<double>> leaving(outs.size());
    for (std::size_t k = 0; k < outs.size(); ++k) covariances(set_, outs[k], leaving[k]);
    double best = before * (1 - 1e-6);
    Index best_in = -1, best_out = -1;
    for (Index in : largest(help.data(), set_.size, tried, 0)) {
      covariances(set_, in, c_);
      const double gain = 1 / (1 + h[in]);
      for (std::size_t k = 0; k < outs.size(); ++k) {
        const double shared = c_[outs[k]] * gain, slack = 1 - h[outs[k]] + c_[outs[k]] * shared;
        if (slack < 1e-6) continue;
        const double after = (h.array() - gain * c_.array().square() +
                              (1 / slack) * (leaving[k] - shared * c_).array().square())
                                 .maxCoeff();
        if (after < best) best = after * (1 - tie), best_in = in, best_out = outs[k];
      }
    }
    if (best_in >= 0) swap(best_out, best_in);
    return best_in >= 0;
  }

 private:
  void swap(Index out, Index in) {
    add(set_, in, 1);
    add(set_, out, -1);
    ++counts_[in];
    --counts_[out];
  }

  Candidates set_;
  std::vector<Index>& counts_;
  const std::vector<Index>& room_;
  Team& team_;
  Column<double> c_;
};

}  // namespace

void exchange(View<const double> z, std::vector<Index>& counts, const std::vector<Index>& room,
              Team& team) {
  Exchanger exchanger(z, counts, room, team);
  for (int sweep = 0; sweep < 6 && exchanger.raise_determinant();) ++sweep;
  for (int swaps = 0; swaps < 300 && exchanger.lower_worst();) ++swaps;
}

Picks pick_greedily(View<const double> z, View<const double> cost, std::vector<double> bonus,
                    std::vector<Index> room, const std::vector<Index>& first, Index count,
                    Team& team) {
  Candidates set(z);
  const auto& h = set.leverage;
  const bool average = cost.rows > 0;
  const Table<double> weigh = pad<double>(cost).leftCols(cost.cols);
  // reach[k] = zₖᵀM⁻¹ cost M⁻¹zₖ, so that picking k lowers the trace by reach[k] / (1 + h[k]).
  Column<double> reach = Column<double>::Zero(h.size()), direction, c, e;
  for (Index k = 0; average && k < set.size; ++k) {
    set.solve(k, direction);
    reach[k] = direction.dot(weigh * direction);
  }
  const auto gain = [&](Index k) { return average ? bonus[k] + reach[k] / (1 + h[k]) : h[k]; };
  std::vector<Index> picks;
  std::vector<double> gains;
  while (Index(picks.size()) < count) {
    team.check();
    const bool forced = picks.size() < first.size();
    Index pick = forced ? first[picks.size()] : -1;
    double best = 0;
    for (Index k = 0; !forced && k < set.size; ++k) {
      if (room[k] > 0 && (pick < 0 || gain(k) > best + tie * std::abs(best)))
        best = gain(k), pick = k;
    }
    if (pick < 0) break;
    gains.push_back(average ? gain(pick) : std::log1p(gain(pick)));
    if (average) {
      set.solve(pick, direction);
      const Column<double> weighed = weigh * direction;
      products(set, direction, c);
      products(set, set.inverse * weighed, e);
      c /= 1 + h[pick];
      reach.array() += c.array() * (direction.dot(weighed) * c.array() - 2 * e.array());
      bonus[pick] = 0;
    }
    add(set, pick, 1);
    --room[pick];
    picks.push_back(pick);
  }
  return {picks, gains};
}

}  // namespace crossfill
