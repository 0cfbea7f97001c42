# The panel job's part of the interface in _baseline.pyi.
from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def sparse_moments(a: Any, panel: _Array, link: int, out: _Array) -> None: ...
def standardise(
    values: _Array,
    link: int,
    sane: tuple[float, float],
    centres: list[float],
    factors: list[float],
) -> _Array: ...
def fill_gaps(rows: _Array, precision: _Array) -> None: ...
def damped_rates(
    samples: Any, usual_total: float, half_weight: float, gain: float
) -> tuple[_Array, _Array, _Array]: ...
def feature_sums(
    samples: Any,
    means: _Array,
    floor: float,
    power: float,
    half_weight: float,
    groups: _Array,
    group_count: int,
) -> _Array: ...
def encode_counts(
    samples: Any,
    loadings: _Array,
    table: _Array,
    floor: float,
    power: float,
    folds: _Array,
    fold_count: int,
) -> tuple[_Array, _Array]: ...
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
) -> tuple[_Array, _Array]: ...
def paint_counts(means: Any, measured: Any, out: _Array) -> None: ...
def count_entries(means: Any, samples: _Array, genes: _Array) -> _Array: ...
def count_intervals(
    dispersions: _Array, factors: _Array, tails: float, normal: float, low: _Array, high: _Array
) -> None: ...
def rate_sums(scores: _Array, first: _Array, second: _Array, decoder: Any) -> _Array: ...
def expected_correlations(scores: _Array, sizes: _Array, decoder: Any, table: _Array) -> _Array: ...
