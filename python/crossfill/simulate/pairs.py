"""Simulates sources and targets with a known truth, and measures them. Pairs stay factored."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from crossfill import kernels
from crossfill._core import checks, linalg
from crossfill._core.blas import serial_blas
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, size_text
from crossfill._core.machine import require_memory
from crossfill._core.measured import Block, checked_shape
from crossfill._data.containers import plain_matrix
from crossfill._source.decomposition import Decomposition

Seed: TypeAlias = int | np.random.Generator


@dataclass(frozen=True, eq=False, repr=False)
class Pair:
    """A source U·source_core·Vᵀ and a target U·target_core·Vᵀ. It unpacks as (source, target).

    Attributes
    ----------
    row_features, col_features, source_core, target_core : array
        The factors.
    shape : (int, int)
        That of each matrix.
    source, target : array
        The whole matrices.
    features : Decomposition
        The true features, for a source that is too large to form.

    Examples
    --------
    >>> import crossfill as cf
    >>> pair = cf.simulate.transfer(60, 40, 3)
    >>> source, target = pair
    >>> target.shape
    (60, 40)
    """

    row_features: Array
    col_features: Array
    source_core: Array
    target_core: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_features), len(self.col_features)

    @property
    def source(self) -> Array:
        return self.source_block()

    @property
    def target(self) -> Array:
        return self.target_block()

    @property
    def features(self) -> Decomposition:
        """Returns the true features, to use in place of a source that is too large to form."""
        return Decomposition.from_features(self.row_features, self.col_features)

    def source_block(self, rows: ArrayLike | None = None, cols: ArrayLike | None = None) -> Array:
        """Returns a block of the source.

        Parameters
        ----------
        rows : sequence of int, optional
            Positions of rows. None means all.
        cols : sequence of int, optional
            Positions of columns. None means all.

        Returns
        -------
        array
            The block.

        Examples
        --------
        >>> import crossfill as cf
        >>> pair = cf.simulate.transfer(60, 40, 3)
        >>> pair.source_block([0, 1]).shape
        (2, 40)
        """
        return kernels.predict_block(
            self.row_features, self.source_core, self.col_features, rows, cols
        )

    def target_block(self, rows: ArrayLike | None = None, cols: ArrayLike | None = None) -> Array:
        """Returns a block of the target.

        Parameters
        ----------
        rows : sequence of int, optional
            Positions of rows. None means all.
        cols : sequence of int, optional
            Positions of columns. None means all.

        Returns
        -------
        array
            The block.

        Examples
        --------
        >>> import crossfill as cf
        >>> pair = cf.simulate.transfer(60, 40, 3)
        >>> pair.target_block([0, 1]).shape
        (2, 40)
        """
        return kernels.predict_block(
            self.row_features, self.target_core, self.col_features, rows, cols
        )

    def target_entries(self, rows: ArrayLike, cols: ArrayLike) -> Array:
        """Returns single entries of the target.

        Parameters
        ----------
        rows : sequence of int
            The row of each entry.
        cols : sequence of int
            The column of each entry.

        Returns
        -------
        array
            A value for each entry.

        Examples
        --------
        >>> import crossfill as cf
        >>> pair = cf.simulate.transfer(60, 40, 3)
        >>> pair.target_entries([0, 1], [5, 5]).shape
        (2,)
        """
        return kernels.predict_entries(
            self.row_features, self.target_core, self.col_features, rows, cols
        )

    def __iter__(self) -> Any:
        return iter((self.source, self.target))

    def __repr__(self) -> str:
        return f"<crossfill.simulate.Pair: {size_text(self.shape)}, rank {len(self.source_core)}>"


def generator(seed: Seed) -> np.random.Generator:
    return (
        seed if isinstance(seed, np.random.Generator) else np.random.default_rng(checks.seed(seed))
    )


def _check_sizes(m: int, n: int, rank: int) -> None:
    checks.integer(rank, "rank", 1, min(checked_shape((m, n))))
    require_memory(24.0 * (m + n) * rank, "this pair")


def coherent(n: int = 200, rank: int = 5, *, seed: Seed = 0) -> Pair:
    """The paper's Coherent model: n×n zeros, but for `rank` entries uniform in [0.5, 1].

    Parameters
    ----------
    n : int
        The number of rows, and of columns.
    rank : int
        The number of features.
    seed : int or Generator
        Of the random draws.

    Returns
    -------
    Pair
        The source and the target, kept factored.

    Examples
    --------
    >>> import crossfill as cf
    >>> cf.simulate.coherent(50, 2)
    <crossfill.simulate.Pair: 50×50, rank 2>
    """
    _check_sizes(n, n, rank)
    source, target = generator(seed).uniform(0.5, 1, (2, rank))
    return Pair(np.eye(n, rank), np.eye(n, rank)[::-1], np.diag(source), np.diag(target))


def partition(
    m: int = 300, n: int = 200, rank: int = 5, *, a: float = 0.1, b: float = 0.8, seed: Seed = 0
) -> Pair:
    """The paper's Partition model. Each row and column joins one of `rank` groups at random.

    The source's block values are uniform in [0, b], plus `a` on the diagonal. The target's are
    the same, with the row groups and the column groups each permuted.

    Parameters
    ----------
    m : int
        The number of rows.
    n : int
        The number of columns.
    rank : int
        The number of features.
    a : float
        What the diagonal blocks add.
    b : float
        The largest block value before that.
    seed : int or Generator
        Of the random draws.

    Returns
    -------
    Pair
        The source and the target, kept factored.

    Examples
    --------
    >>> import crossfill as cf
    >>> cf.simulate.partition()
    <crossfill.simulate.Pair: 300×200, rank 5>
    """
    _check_sizes(m, n, rank)
    a, b, rng = checks.real(a, "a", -np.inf), checks.real(b, "b", 0, closed=True), generator(seed)
    u, v = (np.eye(rank)[rng.integers(rank, size=length)] for length in (m, n))
    core = rng.uniform(0, b, (rank, rank)) + a * np.eye(rank)
    return Pair(u, v, core, core[np.ix_(rng.permutation(rank), rng.permutation(rank))])


@serial_blas
def transfer(
    m: int,
    n: int,
    rank: int,
    *,
    shift: str | tuple[ArrayLike, ArrayLike] = "rotation",
    seed: Seed = 0,
) -> Pair:
    """The general model: source U Σ Vᵀ and target (U A) Σ (V B)ᵀ, with random orthonormal U and V.

    `shift` gives A and B: "rotation", "linear" (Gaussian), "singular" (Gaussian, of half the
    rank), or any two rank×rank matrices. The source's entries have mean square 1.

    Parameters
    ----------
    m : int
        The number of rows.
    n : int
        The number of columns.
    rank : int
        The number of features.
    shift : str or pair of arrays
        How the target differs from the source.
    seed : int or Generator
        Of the random draws.

    Returns
    -------
    Pair
        The source and the target, kept factored.

    Examples
    --------
    >>> import crossfill as cf
    >>> pair = cf.simulate.transfer(60, 40, 3)
    >>> pair
    <crossfill.simulate.Pair: 60×40, rank 3>
    """
    _check_sizes(m, n, rank)
    rng = generator(seed)
    u, v = (np.linalg.qr(rng.standard_normal((length, rank)))[0] for length in (m, n))
    values = np.sort(rng.uniform(0.5, 1, rank))[::-1]
    core = np.diag(values * np.sqrt(float(m) * n) / np.linalg.norm(values))
    if isinstance(shift, str):
        checks.choice(shift, "shift", ["rotation", "linear", "singular"])
        maps = rng.standard_normal((2, rank, rank)) / np.sqrt(rank)
        if shift != "linear":
            turns = np.linalg.qr(maps)[0]
            half = turns[:, :, : rank // 2]
            maps = turns if shift == "rotation" else half @ half.transpose(0, 2, 1) @ maps
    else:
        maps = checks.finite(checks.floating(shift, "shift", 3), "shift")
        if maps.shape != (2, rank, rank):
            raise InputError(
                f"shift must be two {rank}×{rank} matrices, not {size_text(maps.shape)}."
            )
    return Pair(u, v, core, maps[0] @ core @ maps[1].T)


def passive(
    shape: tuple[int, int], p_row: float, p_col: float, *, seed: Seed = 0
) -> tuple[Array, Array]:
    """Returns the rows and columns present, each with its own independent chance; possibly none.

    Parameters
    ----------
    shape : (int, int)
        That of the matrix.
    p_row : float
        The chance of each row.
    p_col : float
        The chance of each column.
    seed : int or Generator
        Of the random draws.

    Returns
    -------
    (array, array)
        The positions of the rows, and of the columns.

    Examples
    --------
    >>> import crossfill as cf
    >>> rows, cols = cf.simulate.passive((100, 4), 0.3, 1)
    >>> cols.tolist()
    [0, 1, 2, 3]
    """
    (m, n), rng = checked_shape(shape), generator(seed)
    rows = np.flatnonzero(rng.random(m) < checks.real(p_row, "p_row", 0, 1, closed=True))
    return rows, np.flatnonzero(rng.random(n) < checks.real(p_col, "p_col", 0, 1, closed=True))


def measure(
    truth: Any, rows: ArrayLike, cols: ArrayLike, *, noise: float = 0.0, seed: Seed = 0
) -> Block:
    """Measures a matrix's or a Pair's target at rows × cols, with new Gaussian noise each time.

    Parameters
    ----------
    truth : matrix or Pair
        What to measure.
    rows : sequence of int
        Positions of rows.
    cols : sequence of int
        Positions of columns.
    noise : float
        The standard deviation of Gaussian noise to add.
    seed : int or Generator
        Of the random draws.

    Returns
    -------
    Block
        The measurements.

    Examples
    --------
    >>> import crossfill as cf
    >>> pair = cf.simulate.transfer(60, 40, 3)
    >>> cf.simulate.measure(pair, [0, 0, 3], range(10), noise=0.1)
    <crossfill.Block: 3×10>
    """
    noise = checks.real(noise, "noise", 0, closed=True)
    if not isinstance(truth, Pair):
        truth = plain_matrix(truth, "truth")
    i = checks.positions(rows, truth.shape[0], "row", "rows")
    j = checks.positions(cols, truth.shape[1], "column", "cols")
    require_memory(24.0 * len(i) * len(j), "this block")
    values = truth.target_block(i, j) if isinstance(truth, Pair) else truth[np.ix_(i, j)]
    return Block(
        values + noise * generator(seed).standard_normal(values.shape) if noise else values, i, j
    )


def corrupt(source: Any, *, noise: float = 0.0, missing: ArrayLike = 0.0, seed: Seed = 0) -> Array:
    """Returns a copy with Gaussian noise, and with NaN at the rate `missing`.

    `missing` is a number, or rates that broadcast: m×1 for one a row, 1×n for one a column.

    Parameters
    ----------
    source : matrix
        What to copy.
    noise : float
        The standard deviation of Gaussian noise to add.
    missing : float or array
        The chance that an entry becomes NaN.
    seed : int or Generator
        Of the random draws.

    Returns
    -------
    array
        The copy.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> bool(np.isnan(cf.simulate.corrupt(np.ones((9, 9)), missing=0.5)).any())
    True
    """
    values, rng = plain_matrix(source, "the source"), generator(seed)
    rates = checks.floating(np.atleast_2d(missing), "missing", 2)
    fits = all(
        given in (1, length) for given, length in zip(rates.shape, values.shape, strict=True)
    )
    if not (fits and (rates >= 0).all() and linalg.peak(rates) <= 1):
        raise InputError(
            f"missing must be rates in [0, 1] that broadcast to {size_text(values.shape)}."
        )
    out = values + checks.real(noise, "noise", 0, closed=True) * rng.standard_normal(values.shape)
    out[rng.random(values.shape) < rates] = np.nan
    return out
