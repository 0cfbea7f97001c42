# The panel job's part of the interface in _baseline.pyi.
from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def product(
    left: Any, right: Any, out: _Array, is_symmetric: bool, single: bool, units: Any
) -> None: ...
def keep_measured(values: Any, places: _Array, out: _Array) -> None: ...
def standardise(values: Any, out: _Array) -> None: ...
def dense_moments(values: Any) -> dict[str, _Array]: ...
def sparse_moments(samples: Any, link: Any) -> dict[str, _Array]: ...
def agreement(
    predicted: _Array, truth: _Array, depths: _Array, own_weights: _Array
) -> dict[str, _Array]: ...
def quadratic_forms(columns: _Array, leading: _Array, diagonal: _Array) -> _Array: ...
def fill_gaps(rows: _Array, precision: _Array) -> None: ...
def fill_gaps_by_axes(rows: _Array, axes: _Array, variances: _Array, penalty: float) -> None: ...
def damped_rates(
    samples: Any, usual_total: float, half_weight: float, gain: float
) -> dict[str, Any]: ...
def feature_sums(
    samples: Any,
    means: _Array,
    floor: float,
    power: float,
    half_weight: float,
    groups: _Array,
    group_count: int,
) -> dict[str, _Array]: ...
def encode_counts(
    samples: Any,
    model: Any,
    scaling: Any,
    floor: float,
    power: float,
    folds: _Array,
    fold_count: int,
) -> dict[str, _Array]: ...
def cluster(points: _Array, groups: int, steps: int) -> _Array: ...
def soft_average(
    points: _Array, anchors: _Array, values: _Array, sharpness: float, own_cosine: float
) -> _Array: ...
def find_mix(anchors: _Array, means: _Array, start: _Array, floor: float, steps: int) -> _Array: ...
def share_equations(
    scores: _Array,
    depths: _Array,
    decoder: Any,
    folds: _Array,
    truth: _Array,
    shares: _Array,
    dispersion: float,
) -> dict[str, _Array]: ...
def paint_counts(means: Any, measured: Any, columns: _Array | None, out: _Array) -> None: ...
def count_entries(means: Any, samples: _Array, genes: _Array) -> _Array: ...
def count_intervals(
    dispersions: _Array,
    factors: _Array,
    sections: _Array,
    tails: float,
    normal: float,
    low: _Array,
    high: _Array,
) -> None: ...
def rate_sums(scores: _Array, first: _Array, second: _Array, decoder: Any) -> dict[str, _Array]: ...
def expected_correlations(
    scores: _Array,
    sizes: _Array,
    decoder: Any,
    abundances: _Array,
    averages: _Array,
    dispersions: _Array,
) -> dict[str, _Array]: ...
