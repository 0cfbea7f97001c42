"""Hide genes of new samples, predict them, and score the predictions."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from crossfill import _transform
from crossfill._checks import Array
from crossfill._containers import Block
from crossfill._errors import InputError, collected_warnings, size_text
from crossfill._inputs.containers import plain_matrix
from crossfill._inputs.panel import read_panel
from crossfill._machine import require_memory
from crossfill._output.tiles import render
from crossfill._panel.fit import fit_panel, reference_of
from crossfill._panel.moments import Moments
from crossfill._panel.tuning import correlations
from crossfill._planning.panel import choose_panel
from crossfill._planning.request import Request
from crossfill._source.decompose import Pending

METHODS, PLANS = ("auto", "least_squares", "means"), ("random", "auto")


class Rehearsal:
    """Arrays here are samples × the genes that the truth has. Scores are on the model's scale."""

    def __init__(self, source: Any, pending: Pending, truth: Any, axis: int) -> None:
        self.source, self.pending, self.axis = source, pending, axis
        self.length = pending.shape[1 - axis]
        measurements, self.own = read_panel(truth, axis, self.length, pending.labels)
        self.genes, samples = measurements.panel, len(measurements)
        require_memory(48.0 * samples * self.length, "scoring this matrix", "Use fewer samples.")
        self.values = measurements.read(np.arange(samples))
        self.truth = self._scaled(self.values)
        self.planned: dict[int, Array] = {}

    def _scaled(self, values: Array) -> Array:
        return _transform.log1p(values) if self.pending.logged else values

    def choose(self, how: str, count: int, rng: np.random.Generator) -> Array:
        """A panel, as places among the truth's genes."""
        if how == "random":
            return np.sort(rng.choice(len(self.genes), count, replace=False))
        if count not in self.planned:
            allowed = np.isin(np.arange(self.length), self.genes)
            request = Request(count, self.genes[:0], allowed, False)
            reference, seed = reference_of(self.pending, self.axis), self.pending.effort.seed
            picks = choose_panel(reference, request, count, seed)[0]
            self.planned[count] = np.searchsorted(self.genes, np.sort(picks))
        return self.planned[count]

    def _turned(self, values: Array) -> Array:
        return values.T if self.axis else values

    def _by_name(self, method: str, panel: Array, measured: Array) -> Array:
        if method == "means":
            means = Moments.of(reference_of(self.pending, self.axis), self.genes[:0]).means
            return np.broadcast_to(means[self.genes], self.truth.shape)
        lines = [np.arange(len(measured)), self.genes[panel]]
        block = Block(self._turned(measured), *(lines[::-1] if self.axis else lines))
        painter = fit_panel(self.pending, block, self.axis, method, None).painter(False)
        lines[1], out = self.genes, np.empty(self.truth.shape)
        rows, cols = lines[::-1] if self.axis else lines
        render(painter, rows, cols, [self._turned(out)])
        return np.log1p(out) if self.pending.logged else out

    def _by_function(self, function: Callable[..., Any], panel: Array, measured: Array) -> Array:
        target = np.full((len(measured), self.length), np.nan)
        target[:, self.genes[panel]] = measured
        is_measured = ~np.isnan(target).all(axis=0)
        labels = self.pending.labels.with_samples(self.axis, self.own, len(target), is_measured)
        found = function(self.source, labels.wrap(self._turned(target), None, None))
        found = plain_matrix(found.predict() if hasattr(found, "predict") else found, "the result")
        if found.shape != (shape := self._turned(target).shape):
            raise InputError(f"a method returned {size_text(found.shape)}, not {size_text(shape)}.")
        found = self._turned(found)[:, self.genes]
        return np.log1p(np.maximum(found, 0)) if self.pending.logged else found

    def run(self, method: Any, panel: Array, measured: Array, score: str) -> dict[str, Any]:
        predict = self._by_name if isinstance(method, str) else self._by_function
        start = time.perf_counter()
        with collected_warnings() as warnings:
            estimate = np.array(predict(method, panel, measured))
        seconds, truth = time.perf_counter() - start, self.truth.copy()
        if score == "hidden":
            truth[:, panel] = np.nan
        elif score == "completed":
            estimate[:, panel] = self._scaled(measured)
        squares = ((estimate - truth) ** 2)[~np.isnan(truth)]
        found = correlations(estimate, truth)
        found = found[~np.isnan(found)]
        return {
            "mean_squared_error": squares.mean() if len(squares) else np.nan,
            "max_squared_error": squares.max() if len(squares) else np.nan,
            "correlation": found.mean() if len(found) else np.nan,
            "seconds": seconds,
            "warning": " ".join(warnings),
        }
