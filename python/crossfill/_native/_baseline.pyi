# Every instruction set has this interface. The headers in cpp/ say what each function computes.
from crossfill._checks import Array

eigen_version: str
compiler: str

def g_optimal_design(
    x: Array, eps: float, max_iterations: int, weights: Array, threads: int, /
) -> tuple[bool, float, int]: ...
def mapped_norms(x: Array, map: Array, threads: int, /) -> Array: ...
def kronecker_gram(
    u: Array, v: Array, rows: Array, cols: Array, weights: Array | None, out: Array, threads: int, /
) -> None: ...
def kronecker_sum(
    u: Array, v: Array, rows: Array, cols: Array, weights: Array, out: Array, threads: int, /
) -> None: ...
def predict_entries(
    u: Array, core: Array | None, v: Array, rows: Array, cols: Array, out: Array, threads: int, /
) -> None: ...
def predict_block(left: Array, right: Array, out: Array, threads: int, /) -> None: ...
def ridge_by_group(
    x: Array,
    starts: Array,
    members: Array,
    values: Array,
    weights: Array | None,
    penalties: Array,
    out: Array,
    threads: int,
    /,
) -> None: ...
def exchange(z: Array, counts: list[int], room: list[int], /) -> list[int]: ...
def pick_greedily(
    z: Array,
    cost: Array | None,
    bonus: list[float],
    room: list[int],
    first: list[int],
    count: int,
    /,
) -> tuple[list[int], list[float]]: ...
