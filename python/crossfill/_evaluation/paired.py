"""Rehearses the paired job, by revealing some rows and columns of the truth."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from crossfill import baselines, simulate
from crossfill._api.fit import fit
from crossfill._api.plan import METHODS, plan
from crossfill._core.checks import Array
from crossfill._core.errors import collected_warnings
from crossfill._core.links import IDENTITY
from crossfill._core.measured import Block, Entries, as_entries, averaged
from crossfill._data.containers import plain_matrix
from crossfill._evaluation.rehearsal import Draw, budget_sides, line_count, table_of
from crossfill._source.decomposition import Decomposition
from crossfill._source.lazy_source import LazySource


class PairedRehearsal:
    methods: ClassVar[tuple[str, ...]] = ("auto", *baselines.__all__)
    default_methods: ClassVar[tuple[str, ...]] = ("auto", "least_squares", "rescaled_source")
    plans: ClassVar[tuple[str, ...]] = ("random", "passive", *METHODS, "cross")
    new = None

    def __init__(self, lazy_source: LazySource, known: Block | Entries) -> None:
        self.lazy_source, self.link, self.labels = lazy_source, lazy_source.link, lazy_source.labels
        self.truth = self.link.forward(table_of(averaged(as_entries(known)), lazy_source.shape))
        source = lazy_source.as_given()
        if self.link != IDENTITY:  # The truth is on its scale, so the fits must not apply it again.
            source = replace(source, link=IDENTITY, prepared=None)
        self._parts = Decomposition(source)

    def counts(self, budget: Any) -> tuple[int, int]:
        sides, (rows, cols) = budget_sides(budget), self.lazy_source.shape
        return line_count(sides[0], rows), line_count(sides[-1], cols)

    def _choose(
        self, how: str, counts: tuple[int, int], replicates: bool, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        m, n = self.lazy_source.shape
        if how == "passive":
            return simulate.passive((m, n), counts[0] / m, counts[1] / n, seed=rng)
        if how == "random":
            rows = np.sort(rng.choice(m, counts[0], replace=False))
            return rows, np.sort(rng.choice(n, counts[1], replace=False))
        n_rows, n_cols = (None if k == all_ else k for k, all_ in zip(counts, (m, n), strict=True))
        seed = int(rng.integers(2**32))
        chosen = plan(self._parts, n_rows, n_cols, method=how, replicates=replicates, seed=seed)
        return chosen.rows, chosen.cols

    def draw(
        self, how: str, counts: tuple[int, int], seed: list[int], noise: float, replicates: bool
    ) -> Draw:
        rng = np.random.default_rng([*seed, *counts])
        if how == "cross":
            with collected_warnings():
                mask = np.asarray(
                    plan(self._parts, *counts, shape=how, replicates=replicates).mask()
                )
            rows, cols = map(np.arange, mask.shape)
            block = simulate.measure(
                np.where(mask, self.truth, np.nan), rows, cols, noise=noise, seed=rng
            )
            return Draw(block, float(mask.mean()))
        with collected_warnings():  # Whatever is wrong with a plan shows in its fits.
            rows, cols = self._choose(how, counts, replicates, rng)
        block = simulate.measure(self.truth, rows, cols, noise=noise, seed=rng)
        return Draw(block, counts[0] * counts[1] / self.truth.size)

    def predict(self, method: str, draw: Draw) -> Array:
        if method == "auto":
            return plain_matrix(fit(self._parts, draw.block).predict(), "the result")
        return plain_matrix(getattr(baselines, method)(self._parts, draw.block), "the result")
