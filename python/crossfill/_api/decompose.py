"""Turns a user's source into a decomposed one."""

from typing import Any

from crossfill._core import checks
from crossfill._source.decomposition import Decomposition
from crossfill._source.lazy_source import LazySource
from crossfill._source.solve import SolverOptions


def decompose(
    source: Any,
    rank: int | str = "auto",
    *,
    seed: int = 0,
    tol: float = SolverOptions.tol,
    max_passes: int = SolverOptions.max_passes,
    merge_repeats: str | None = None,
    transform: str | None = None,
) -> Decomposition:
    """Returns the source's leading singular vectors, P ≈ U diag(σ) Vᵀ, to be reused.

    A small or thin source is decomposed exactly. One with gaps is fitted until it moves by much
    less than its own noise.

    Parameters
    ----------
    source : matrix or Decomposition
        The complete matrix, in any form that `fit` takes.
    rank : int or "auto"
        The number of the source's components that least squares uses. "auto" is where the spectrum
        meets the noise.
    seed : int
        Of every random choice. The same input and seed give the same bits.
    tol : float
        It stops when each residual ‖PᵀPv − σ²v‖ is below this times the least σ².
    max_passes : int
        The most passes of full width to make over the source.
    merge_repeats : {"mean", "sum"}, optional
        How to merge source lines that share a label. Without it they are refused.
    transform : "log1p", optional
        For raw counts. The model works on log(1 + x), and results return to the input's scale.

    Returns
    -------
    Decomposition
        It can be passed wherever a source is taken.

    Examples
    --------
    >>> import crossfill as cf
    >>> source, truth = cf.simulate.transfer(60, 40, 3)
    >>> cf.decompose(source).rank
    3
    """
    tol, max_passes = checks.real(tol, "tol", 0, 1), checks.integer(max_passes, "max_passes", 1)
    lazy_source = LazySource(
        source, rank, seed=seed, merge_repeats=merge_repeats, transform=transform
    )
    lazy_source.solver_options = SolverOptions(lazy_source.solver_options.seed, tol, max_passes)
    return Decomposition(lazy_source.as_given())
