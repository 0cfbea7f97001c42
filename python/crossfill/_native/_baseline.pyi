# Every instruction set has this interface. The headers in cpp/ say what each function computes.
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from numpy.typing import NDArray

from crossfill._native._panel import *  # noqa: F403

Array: TypeAlias = NDArray[Any]
Fields: TypeAlias = dict[str, Any]  # A group of results, by the names of a dataclass's fields.

eigen_version: str
compiler: str
vectors: str

def connect(input_error: type[Exception], thread_count: Callable[[], int]) -> None: ...
def g_optimal_design(
    x: Array, *, eps: float, max_iterations: int, weights: Array
) -> Fields: ...  # Of a `Certificate`.
def mapped_norms(x: Array, map: Array) -> Array: ...
def kronecker_gram(
    u: Array, v: Array, rows: Array, cols: Array, *, weights: Array | None, out: Array
) -> None: ...
def kronecker_sum(
    u: Array, v: Array, rows: Array, cols: Array, *, weights: Array, out: Array
) -> None: ...
def predict_entries(
    u: Array, *, core: Array | None, v: Array, rows: Array, cols: Array, out: Array
) -> None: ...

# This passes on a public function's own arguments. Keywords would add to a call of a microsecond.
def plain_prediction(
    u: object, core: object, v: object, rows: object, cols: object
) -> Array | None: ...
def predict_block(u: Array, *, core: Array | None, v: Array, out: Array) -> None: ...
def fit_block(
    u: Array, v: Array, rows: Array, cols: Array, values: Array, *, core: Array
) -> float: ...
def ridge_by_group(
    x: Array,
    starts: Array,
    members: Array,
    values: Array,
    *,
    weights: Array | None,
    penalties: Array,
    out: Array,
) -> None: ...
def exchange(z: Array, *, counts: list[int], room: list[int]) -> list[int]: ...
def pick_greedily(
    z: Array, cost: Array | None, bonus: list[float], room: list[int], first: list[int], count: int
) -> Fields: ...  # Of a `Picks`.

Compressed: TypeAlias = Any  # A `Lines`.

def dense_pass(
    a: Array, x: Array | None, y: Array | None, z: Array | None, factor: float, single: bool
) -> None: ...
def transpose(a: Compressed) -> Fields: ...  # Of a `Lines`.
def sparse_cuts(a: Compressed) -> Array: ...
def sparse_pack(a: Compressed) -> object: ...
def packed_pass(a: object, x: Array, y: Array | None, z: Array | None, factor: float) -> None: ...
def sparse_pass(
    a: Compressed,
    cuts: Array | None,
    x: Array,
    y: Array | None,
    z: Array | None,
    factor: float,
    single: bool,
) -> None: ...

# Under "rows" and "cols", these give the fields of a `LineTotals`.
def dense_totals(a: Array, *, factor: float) -> dict[str, Fields]: ...
def sparse_totals(a: Compressed, *, factor: float) -> dict[str, Fields]: ...
def is_canonical(a: Compressed) -> bool: ...
def sparse_lookup(a: Compressed, lines: Array, members: Array, *, absent: float) -> Array: ...
def compress_present(a: Array, *, single: bool) -> Fields: ...  # Of a `Lines`.
def sparse_block(a: Compressed, lines: Array, members: Array, *, absent: float) -> Array: ...

# These take a `LineRidgeProblem`.
def line_ridge_held_out(problem: Any) -> Fields: ...  # Of a `HeldOutPath`.
def line_ridge_fit(
    problem: Any, *, shares: Sequence[float], sloped_shares: Sequence[float]
) -> Fields: ...  # Of a `LineFits`.
def fold_grams(
    series: Array, *, offsets: Array | None, weights: Array, folds: Array | None, count: int
) -> Array: ...
def shuffled_sums(a: Array, b: Array, orders: Array) -> list[float]: ...
def bumps(x: Array, landmarks: Array, *, width: float) -> Array: ...
def undo_logarithms(values: Array) -> None: ...

# These take a `Surface`, and the widths are a `HalfWidths`.
def surface_block(surface: Any, *, source: Array | None, out: Array) -> None: ...
def surface_intervals(
    surface: Any, *, source: Array | None, widths: Any, low: Array, high: Array
) -> None: ...
def surface_entries(surface: Any, *, source: Array | None, rows: Array, cols: Array) -> Array: ...
def shares_of(errors: Array) -> Array: ...
def tune_trend(problem: Any) -> dict[str, Array]: ...
def tune_regressions(
    of_rows: list[Any],
    of_cols: list[Any],
    weights: Array,
    first: int,
    is_pooled: bool,
    held_out: Array,
) -> dict[str, Array]: ...
def assemble(
    rows: Any,
    cols: Any,
    by_row: Array,
    by_col: Array,
    cores: list[Array],
    unit: float,
    tolerance: float,
) -> dict[str, dict[str, Array]]: ...
def gather_rows(matrix: Array, rows: Array, factors: Array | None, out: Array) -> None: ...
def centred_gram(basis: Array, chosen: Array, centre: Array) -> Array: ...
def centred_norms(basis: Array, centre: Array, turn: Array) -> Array: ...
