"""Reads and checks a source at once, and decomposes it only when a method needs that."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from crossfill._core import checks
from crossfill._core.blas import serial_blas
from crossfill._core.checks import UNBOUNDED, Array, Range
from crossfill._core.errors import InputError, collected_warnings, infinity_at
from crossfill._core.links import IDENTITY, link_of
from crossfill._core.sampling import evenly
from crossfill._data.intake import TargetSpec
from crossfill._data.scales import Scale, scale_of, where_counts_lie
from crossfill._data.screening import looks_like_counts, warn_of_spike
from crossfill._data.source import read_source
from crossfill._source.decomposition import Decomposition, source_of
from crossfill._source.prepare import prepare, warn_of_empty_lines
from crossfill._source.solve import SolverOptions, solve
from crossfill._source.source import Source
from crossfill._storage.base import Storage
from crossfill._storage.derived import linked
from crossfill._storage.tiled import Tiled

# For a source with next to no noise. Its singular values are then right to about 1e-5.
_DEFAULT_METHOD_TOL = 0.02
_GLANCE = 300  # Lines on each axis that show what kind of values a source has.
# Samples and genes. Only the commonest genes tell counts with fractions from logarithms.
_CLOSER_LOOK = 100, 5000


class LazySource:
    """Holds a checked source, so that callers can check their arguments before the costly step."""

    def __init__(
        self,
        source: Any,
        rank: int | str,
        *,
        seed: int,
        merge_repeats: str | None,
        transform: str | None = None,
        new: str | None = None,
    ) -> None:
        self.new = None if new is None else checks.axis(new, "new")
        self.solver_options = SolverOptions(checks.seed(seed))
        self.done = source_of(source) if isinstance(source, Decomposition) else None
        if self.done:
            self.given, self.labels, self.shape = (
                self.done.storage,
                self.done.labels,
                self.done.shape,
            )
        else:
            self.given, self.labels = read_source(source, merge_repeats, self.new)
            self.shape = self.given.shape
        # A decomposition brings its link with it, and its storage has already passed through that.
        applied = self.done.link if self.done else IDENTITY
        self.unapplied = link_of(transform) if applied == IDENTITY else IDENTITY
        self.link = applied if link_of(transform) == IDENTITY else link_of(transform)
        if self.done and self.unapplied != IDENTITY:
            self.done = None if self.given else replace(self.done, link=self.link)
        self.advice = where_counts_lie(source)  # If it keeps them beside its values.
        self.rank = 0
        if isinstance(rank, str):
            checks.choice(rank, "rank, if not a number,", ["auto"])
        else:
            most = min(self.shape) if self.given else max(self.shape)
            self.rank = checks.integer(rank, "rank", 1, most, ", as the source's shape allows")

    @cached_property
    def storage(self) -> Storage | None:
        """Returns the values on the link's scale."""
        return self.given and linked(self.given, self.unapplied)

    def with_values(self, storage: Storage) -> "LazySource":
        """Returns the same source with other values, which are on the link's scale."""
        other = copy(self)
        other.given = other.storage = storage
        other.done, other.unapplied = None, IDENTITY
        vars(other).pop("glance", None)
        return other

    def spec(self, bounds: Range | None = None) -> TargetSpec:
        """Returns what a target is read against. `bounds` are on the scale of the input."""
        bounds = bounds and self.link.forward_range(bounds)
        return TargetSpec(self.shape, self.labels, self.new, self.link, bounds)

    @cached_property
    def glance(self) -> Array:
        """Returns the source's first lines alone, so that one on disk is not read through."""
        assert self.given
        rows, cols = (np.arange(min(length, _GLANCE)) for length in self.shape)
        return np.asarray(self.given.block(rows, cols), float)

    def _scale_on(self, samples: int, genes: int) -> Scale:
        """Returns the scale of so many samples and genes.

        The samples may be sorted, so they are spread over a source that is in memory.
        """
        assert self.given is not None and self.new is not None
        count, width = self.shape[self.new], self.shape[1 - self.new]
        count = min(count, _GLANCE) if isinstance(self.given, Tiled) else count
        lines = evenly(np.arange(count), samples), evenly(np.arange(width), genes)
        block = np.asarray(self.given.block(*(lines[::-1] if self.new else lines)), float)
        return scale_of(block.T if self.new else block)

    @cached_property
    def scale(self) -> Scale:
        """Returns the scale of an atlas's values."""
        if self.given is None or self.new is None:
            return Scale.OTHER
        found = self._scale_on(_GLANCE, _GLANCE)
        is_clear = found not in (Scale.FRACTIONS, Scale.LOGGED, Scale.SKEWED)
        return found if is_clear else self._scale_on(*_CLOSER_LOOK)

    def looks_like_counts(self) -> bool:
        return bool(self.given) and self.link == IDENTITY and looks_like_counts(self.glance)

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
        """Returns the given decomposition at the rank asked for, if it converged that far."""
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
        """Returns the source's own singular vectors, for the paper's method."""
        source = self._reusable() or (None if self.rank else self._prepare(self.solver_options))
        if source and not (source.cleaning and source.cleaning.alters):
            return source
        assert self.storage
        if source is None:
            with self.locating_infinity():
                spectrum = solve(self.storage, self.rank, self.solver_options)
            found = Source(
                spectrum, self.labels, self.storage, self.solver_options.seed, link=self.link
            )
            warn_of_empty_lines(found)
            return found
        with collected_warnings():  # The rank is not the user's, so it may be lowered in silence.
            spectrum = solve(self.storage, source.rank, self.solver_options)
        spectrum = replace(spectrum, distinct=source.spectrum.distinct)
        return Source(
            spectrum,
            self.labels,
            self.storage,
            self.solver_options.seed,
            prepared=source,
            link=self.link,
        )

    def prepared(self) -> Source:
        """Returns the source as the default method needs it."""
        return self._prepare(replace(self.solver_options, tol=_DEFAULT_METHOD_TOL, is_rough=True))

    @serial_blas
    def _prepare(self, solver_options: SolverOptions) -> Source:
        given = self._reusable()
        if given and (given.cleaning or given.storage is None):
            return given
        if given and given.prepared:
            return given.prepared
        assert self.storage
        solver_options = replace(solver_options, seed=given.seed) if given else solver_options
        with self.locating_infinity():
            source = prepare(
                self.storage, self.labels, given.rank if given else self.rank, solver_options
            )
        if given is None and source.sane == UNBOUNDED:
            warn_of_spike(self.glance, "the source")
        source.link = self.link
        if given is None:
            warn_of_empty_lines(source)
        else:
            given.prepared = source
        return source
