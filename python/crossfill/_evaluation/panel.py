"""Rehearses the panel job, by revealing some genes of the truth's samples."""

from typing import Any, ClassVar

import numpy as np

from crossfill._core.blas import serial_blas
from crossfill._core.checks import Array, Range
from crossfill._core.errors import InputError
from crossfill._core.measured import Block
from crossfill._data.intake import take_panel
from crossfill._data.panel import Measurements
from crossfill._evaluation.rehearsal import (
    LEVEL,
    Draw,
    Outcome,
    Selection,
    budget_sides,
    line_count,
)
from crossfill._output.painter import Painter
from crossfill._output.tiles import render
from crossfill._panel.moments import Moments, atlas_of
from crossfill._panel.options import PanelOptions
from crossfill._panel.pipeline import fit_panel
from crossfill._panel.plan import choose_panel
from crossfill._source.lazy_source import LazySource
from crossfill._stats.budget import AxisBudget


class PanelRehearsal:
    methods: ClassVar[tuple[str, ...]] = ("auto", "least_squares", "means")
    default_methods: ClassVar[tuple[str, ...]] = methods
    plans: ClassVar[tuple[str, ...]] = ("random", "auto")

    def __init__(
        self,
        lazy_source: LazySource,
        known: Measurements,
        options: PanelOptions,
        bounds: Range | None,
    ) -> None:
        assert lazy_source.new is not None
        self.lazy_source, self.link, self.new = lazy_source, lazy_source.link, lazy_source.new
        self.genes, self.samples = known.panel, np.arange(len(known))
        self.is_known = np.isin(np.arange(lazy_source.shape[1 - self.new]), self.genes)
        self.labels = lazy_source.labels.with_samples(
            self.new, known.labels, len(known), self.is_known
        )
        truth = np.full((len(known), len(self.is_known)), np.nan)
        truth[:, self.genes] = self.link.forward(known.read(self.samples))
        self.truth = self._turned(truth)
        self.options, self.sections, self.places = options, known.sections, known.places
        self.bounds = bounds
        self._planned: dict[int, Array] = {}

    def _turned(self, values: Array) -> Array:
        """Turns samples × genes to the source's layout, or back."""
        return values.T if self.new else values

    def counts(self, budget: Any) -> tuple[int, int]:
        sides = budget_sides(budget)
        if len(sides) == 2 and sides[self.new] is not None:
            raise InputError(
                f"all the new samples are measured, so a budget counts genes, not {budget}."
            )
        genes = line_count(sides[0] if self.new else sides[-1], len(self.genes))
        return (genes, len(self.samples)) if self.new else (len(self.samples), genes)

    @serial_blas
    def _choose(self, how: str, count: int, rng: np.random.Generator) -> Array:
        if how == "random":
            return self.genes[np.sort(rng.choice(len(self.genes), count, replace=False))]
        if count not in self._planned:
            budget = AxisBudget(count, self.genes[:0], self.is_known, False)
            self._planned[count] = np.sort(
                choose_panel(self.lazy_source, budget, self.options).picks
            )
        return self._planned[count]

    def generator(self, seed: list[int], counts: tuple[int, int]) -> np.random.Generator:
        return np.random.default_rng([*seed, counts[1 - self.new]])

    def choose(
        self, how: str, counts: tuple[int, int], replicates: bool, rng: np.random.Generator
    ) -> Selection:
        panel = self._choose(how, counts[1 - self.new], rng)
        return Selection(panel, self.samples) if self.new else Selection(self.samples, panel)

    def draw(self, selection: Selection, noise: float, rng: np.random.Generator) -> Draw:
        seen = np.zeros(self.truth.shape, bool)
        seen[np.ix_(selection.rows, selection.cols)] = (
            True if selection.mask is None else selection.mask
        )
        seen = self._turned(seen) & self.is_known
        panel = np.flatnonzero(seen.any(axis=0))
        values = np.where(seen[:, panel], self._turned(self.truth)[:, panel], np.nan)
        values = np.maximum(values + noise * rng.standard_normal(values.shape), self.link.least)
        lines = (panel, self.samples) if self.new else (self.samples, panel)
        return Draw(Block(self._turned(values), *lines), seen.sum() / len(seen) / len(self.genes))

    @serial_blas
    def _painted(self, painter: Painter) -> list[Array]:
        rows, cols = map(np.arange, self.truth.shape)
        found = render(painter, rows, cols, list(np.empty((painter.count, *self.truth.shape))))
        return [self.link.forward(np.maximum(x, self.link.least)) for x in found]

    @serial_blas
    def predict(self, method: str, draw: Draw) -> Outcome:
        if method == "means":
            means = Moments.of(atlas_of(self.lazy_source)).means
            return Outcome(self._turned(np.tile(means, (len(self.samples), 1))))
        block = draw.block
        block = Block(self.link.inverse(block.values.copy()), block.rows, block.cols)
        # Least squares is a rival here, and is not refused for the default method's options.
        options = self.options if method == "auto" else PanelOptions(method)
        names = np.array(self.sections.names)[self.sections.codes] if method == "auto" else None
        measurements = take_panel(block, self.lazy_source.spec(), names, self.places)
        bounds = self.bounds if method == "auto" else None
        model = fit_panel(self.lazy_source, measurements, options, bounds)
        rows, cols = map(np.arange, self.truth.shape)
        estimate = self._painted(model.painter(False))[0]
        return Outcome(estimate, lambda: self._painted(model.interval_painter(rows, cols, LEVEL)))
