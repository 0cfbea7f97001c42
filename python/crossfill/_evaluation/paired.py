"""Rehearses the paired job, by revealing some rows and columns of the truth."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from crossfill import baselines, simulate
from crossfill._api.fit import fit
from crossfill._api.model import Model
from crossfill._api.plan import METHODS, plan
from crossfill._core.checks import Array, Range
from crossfill._core.errors import collected_warnings
from crossfill._core.links import IDENTITY
from crossfill._core.measured import Block, Entries, as_entries, averaged
from crossfill._data.containers import plain_matrix
from crossfill._evaluation.rehearsal import (
    LEVEL,
    Draw,
    Outcome,
    Selection,
    budget_sides,
    line_count,
    table_of,
)
from crossfill._source.decomposition import Decomposition
from crossfill._source.lazy_source import LazySource

_MASKS = "above_limit", "by_value", "by_batch"  # Of `simulate`.


class PairedRehearsal:
    methods: ClassVar[tuple[str, ...]] = ("auto", *baselines.__all__)
    default_methods: ClassVar[tuple[str, ...]] = ("auto", "least_squares", "rescaled_source")
    plans: ClassVar[tuple[str, ...]] = ("random", "passive", *METHODS, "cross", *_MASKS)
    new = None

    def __init__(
        self, lazy_source: LazySource, known: Block | Entries, bounds: Range | None, limit: Any
    ) -> None:
        self.lazy_source, self.link, self.labels = lazy_source, lazy_source.link, lazy_source.labels
        self.truth = self.link.forward(table_of(averaged(as_entries(known)), lazy_source.shape))
        source = lazy_source.as_given()
        if self.link != IDENTITY:  # The truth is on its scale, so the fits must not apply it again.
            source = replace(source, link=IDENTITY, prepared=None)
        self._parts = Decomposition(source)
        if limit is not None and not isinstance(limit, str) and self.link != IDENTITY:
            limit = np.log1p(limit)
        ends = bounds and tuple(x if np.isfinite(x) else None for x in bounds)
        self._options: dict[str, Any] = {"bounds": ends or "auto", "detection_limit": limit}

    def counts(self, budget: Any) -> tuple[int, int]:
        sides, (rows, cols) = budget_sides(budget), self.lazy_source.shape
        return line_count(sides[0], rows), line_count(sides[-1], cols)

    def generator(self, seed: list[int], counts: tuple[int, int]) -> np.random.Generator:
        return np.random.default_rng([*seed, *counts])

    def choose(
        self, how: str, counts: tuple[int, int], replicates: bool, rng: np.random.Generator
    ) -> Selection:
        m, n = self.lazy_source.shape
        share = counts[0] * counts[1] / (m * n)
        if how == "passive":
            rows, cols = simulate.passive((m, n), counts[0] / m, counts[1] / n, seed=rng)
            return Selection(rows, cols, share=share)
        if how == "random":
            rows = np.sort(rng.choice(m, counts[0], replace=False))
            return Selection(rows, np.sort(rng.choice(n, counts[1], replace=False)))
        if how in _MASKS:
            given = (m, n) if how == "by_batch" else self.truth
            return Selection.of_mask(getattr(simulate, how)(given, share, seed=rng), share)
        with collected_warnings():  # Whatever is wrong with a plan shows in its fits.
            if how == "cross":
                chosen = plan(self._parts, *counts, shape=how, replicates=replicates)
                return Selection.of_mask(np.asarray(chosen.mask()))
            sides = (None if k == whole else k for k, whole in zip(counts, (m, n), strict=True))
            seed = int(rng.integers(2**32))
            chosen = plan(self._parts, *sides, method=how, replicates=replicates, seed=seed)
        return Selection(chosen.rows, chosen.cols, share=share)

    def draw(self, selection: Selection, noise: float, rng: np.random.Generator) -> Draw:
        values = (
            self.truth if selection.mask is None else np.where(selection.mask, self.truth, np.nan)
        )
        block = simulate.measure(values, selection.rows, selection.cols, noise=noise, seed=rng)
        return Draw(block, selection.entries / self.truth.size)

    def predict(self, method: str, draw: Draw) -> Outcome:
        def ends(model: Model) -> list[Array]:
            return [plain_matrix(x, "an interval") for x in model.predict_interval(level=LEVEL)]

        if method == "auto":
            model = fit(self._parts, draw.block, **self._options)
            return Outcome(plain_matrix(model.predict(), "the result"), lambda: ends(model))
        found = plain_matrix(getattr(baselines, method)(self._parts, draw.block), "the result")
        if method != "least_squares":
            return Outcome(found)
        return Outcome(found, lambda: ends(fit(self._parts, draw.block, method=method)))
