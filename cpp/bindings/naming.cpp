// The kernels that compare samples with an atlas.
#include "naming/naming.hpp"

#include "bindings/convert.hpp"

namespace crossfill::naming {
namespace {

View<const float> matrix(const Floats& array) {
  require(array.ndim() == 2 && array.size() > 0, "a matrix that is not empty");
  return {array.data(), array.shape(0), array.shape(1), array.shape(1), 1};
}

// Returns a new matrix, which f(view, team) fills.
template <class F>
py::array filled(Index rows, Index cols, F&& f) {
  Floats found({rows, cols});
  const View<float> out{found.mutable_data(), rows, cols, cols, 1};
  released([&](Team& team) { f(out, team); });
  return found;
}

py::array bind_log_shares(const Compressed& given, const Floats& usual, float total) {
  const Groups samples = sparse(given);
  const float* shares = items(usual, samples.members.length);
  return filled(samples.count(), samples.members.length, [&](View<float> out, Team& team) {
    log_shares(samples, shares, total, out, team);
  });
}

py::array bind_match_counts(const Compressed& given, const Floats& profiles, const Floats& priors,
                            float saturation) {
  const Groups samples = sparse(given);
  const auto shares = matrix(profiles);
  require(shares.rows == samples.members.length, "a share for each gene");
  const float* weights = items(priors, shares.cols);
  return filled(samples.count(), shares.cols, [&](View<float> out, Team& team) {
    match_counts(samples, shares, weights, saturation, out, team);
  });
}

py::array bind_nearest_means(const Floats& points, const Floats& others, const Floats& values,
                             Index count) {
  const auto own = matrix(points), known = matrix(others), given = matrix(values);
  require(own.cols == known.cols && given.rows == known.rows, "points and values that match");
  require(count > 0 && count <= known.rows, "from one neighbour to all");
  return filled(own.rows, given.cols, [&](View<float> out, Team& team) {
    nearest_means(own, known, given, count, out, team);
  });
}

}  // namespace

void bind(py::module_& module) {
  module.def("log_shares", bind_log_shares, "samples"_a, "usual"_a, "total"_a);
  module.def("match_counts", bind_match_counts, "samples"_a, "profiles"_a, "priors"_a,
             "saturation"_a);
  module.def("nearest_means", bind_nearest_means, "points"_a, "others"_a, "values"_a, "count"_a);
}

}  // namespace crossfill::naming
