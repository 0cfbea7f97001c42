"""From a user's source to a decomposed one."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from crossfill import _checks, _transform
from crossfill._blas import serial_blas
from crossfill._checks import Array
from crossfill._errors import InputError, collected_warnings, infinity_at
from crossfill._inputs.source import read_source
from crossfill._source.prepare import prepare, warn_of_empty_lines
from crossfill._source.public import Decomposition, source_of
from crossfill._source.solve import Effort, solve
from crossfill._source.source import UNBOUNDED, Source
from crossfill._storage.base import Storage
from crossfill._wild import warn_of_spike

# The singular values are then right to about 1e-5, and the vectors far closer than the source's own
# noise fixes them.
_DEFAULT_METHOD_TOL = 0.02
_GLANCE = 300  # Lines on each axis that show what kind of values a source has.


class Pending:
    """A checked request, so that callers can check their own arguments before the costly step."""

    def __init__(
        self,
        source: Any,
        rank: int | str,
        *,
        seed: int,
        merge_repeats: str | None,
        transform: str | None = None,
        new: int | None = None,
    ) -> None:
        self.effort = Effort(_checks.seed(seed))
        self.done = source_of(source) if isinstance(source, Decomposition) else None
        if self.done:
            self.given, self.labels, self.shape = (
                self.done.storage,
                self.done.labels,
                self.done.shape,
            )
        else:
            self.given, self.labels = read_source(source, merge_repeats, new)
            self.shape = self.given.shape
        # A decomposition brings its transform with it.
        was_logged = bool(self.done and self.done.logged)
        self.logged = _transform.is_logged(transform) or was_logged
        self.needs_transform = self.logged and not was_logged
        if self.done and self.needs_transform:
            self.done = None if self.given else replace(self.done, logged=True)
        self.rank = 0
        if isinstance(rank, str):
            _checks.choice(rank, "rank, if not a number,", ["auto"])
        else:
            most = min(self.shape) if self.given else max(self.shape)
            self.rank = _checks.integer(rank, "rank", 1, most, ", as the source's shape allows")

    @cached_property
    def storage(self) -> Storage | None:
        if not (self.given and self.needs_transform):
            return self.given
        found = self.given.logged()
        found.original = self.given
        return found

    @cached_property
    def glance(self) -> Array:
        """The source's first lines alone, so that one on disk is not read through for this."""
        assert self.given
        rows, cols = (np.arange(min(length, _GLANCE)) for length in self.shape)
        return np.asarray(self.given.block(rows, cols), float)

    def looks_like_counts(self) -> bool:
        return bool(self.given) and not self.logged and _transform.looks_like_counts(self.glance)

    @contextmanager
    def locating_infinity(self) -> Iterator[None]:
        """Adds its place to the error about an infinite value."""
        try:
            yield
        except InputError as error:
            if "infinite" not in str(error) or not self.given or self.given.totals.peak < np.inf:
                raise
            rows = np.flatnonzero(
                np.isinf(self.given.totals.ranges(0)).any(axis=0) & ~self.given.totals.empty(0)
            )
            cols = np.flatnonzero(np.isinf(self.given.block(rows[:1], np.arange(self.shape[1]))))
            raise InputError(infinity_at("the source", self.labels.describe(rows, cols))) from None

    def _reusable(self) -> Source | None:
        """The given decomposition at the rank asked for, unless that is more than it converged."""
        if self.done is None or not self.rank:
            return self.done
        if self.rank == self.done.rank and self.done.spectrum.distinct:
            return self.done
        if self.rank <= self.done.rank:
            return self.done.lowered(self.rank)
        if self.storage is None:
            raise InputError(
                f"rank {self.rank} is above this decomposition's {self.done.rank}, and it has no "
                "source to decompose again."
            )
        return None

    def as_given(self) -> Source:
        """The source's own singular vectors, for the paper's method."""
        source = self._reusable() or (None if self.rank else self._prepare(self.effort))
        if source and not (source.cleaning and source.cleaning.alters):
            return source
        assert self.storage
        if source is None:
            with self.locating_infinity():
                spectrum = solve(self.storage, self.rank, self.effort)
            found = Source(
                spectrum, self.labels, self.storage, self.effort.seed, logged=self.logged
            )
            warn_of_empty_lines(found)
            return found
        with collected_warnings():  # The rank is not the user's, so it may be lowered in silence.
            spectrum = solve(self.storage, source.rank, self.effort)
        spectrum = replace(spectrum, distinct=source.spectrum.distinct)
        return Source(
            spectrum,
            self.labels,
            self.storage,
            self.effort.seed,
            prepared=source,
            logged=self.logged,
        )

    def prepared(self) -> Source:
        """The source as the default method needs it."""
        return self._prepare(replace(self.effort, tol=_DEFAULT_METHOD_TOL))

    @serial_blas
    def _prepare(self, effort: Effort) -> Source:
        given = self._reusable()
        if given and (given.cleaning or given.storage is None):
            return given
        if given and given.prepared:
            return given.prepared
        assert self.storage
        effort = replace(effort, seed=given.seed) if given else effort
        with self.locating_infinity():
            source = prepare(self.storage, self.labels, given.rank if given else self.rank, effort)
        if given is None and source.sane == UNBOUNDED:
            warn_of_spike(self.glance, "the source")
        source.logged = self.logged
        if given is None:
            warn_of_empty_lines(source)
        else:
            given.prepared = source
        return source


def decompose(
    source: Any,
    rank: int | str = "auto",
    *,
    seed: int = 0,
    tol: float = Effort.tol,
    max_passes: int = Effort.max_passes,
    merge_repeats: str | None = None,
    transform: str | None = None,
) -> Decomposition:
    """The source's leading singular vectors, P ≈ U diag(σ) Vᵀ, to be reused.

    A small or thin source is decomposed exactly. One with gaps is fitted until it moves by much
    less than its own noise.

    Parameters
    ----------
    source : matrix or Decomposition
        The complete matrix: an array, a memory map, a SciPy sparse matrix, a pandas, polars or
        Arrow table, an xarray DataArray, an AnnData, a Dask or Zarr array, or `Entries`. NaN marks
        a gap.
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
    tol, max_passes = _checks.real(tol, "tol", 0, 1), _checks.integer(max_passes, "max_passes", 1)
    pending = Pending(source, rank, seed=seed, merge_repeats=merge_repeats, transform=transform)
    pending.effort = Effort(pending.effort.seed, tol, max_passes)
    return Decomposition(pending.as_given())
