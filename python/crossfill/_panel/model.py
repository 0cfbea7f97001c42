"""A fitted model of new samples."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import AXIS_NAMES, Array
from crossfill._core.errors import InputError, warn
from crossfill._core.links import Link
from crossfill._core.sampling import evenly
from crossfill._data.intake import Frame, take_target
from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements
from crossfill._panel.estimate import PanelEstimate
from crossfill._panel.painter import PanelPainter, Samples
from crossfill._panel.screening import warn_of_unusable
from crossfill._source.source import Source
from crossfill._stats.settings import EvidenceSettings
from crossfill._stats.summary import REGIONS, RIVALS, Summary, worst
from crossfill._storage.base import spans

_RATED_SAMPLES = 20_000  # A summary looks among this many for the least reliable.
_CHECKED_SAMPLES = 1000  # Of a later batch, which show whether it is like the first.
_UNLIKE = 2.0  # It is not, if the median gene of its panel errs by this many times as much.


@dataclass(eq=False)
class Panel:
    job: ClassVar[str] = "panel"
    core: ClassVar[None] = None

    method: str
    axis: int  # Of the samples.
    estimate: PanelEstimate
    measurements: Measurements
    labels: Labels  # Of the results.
    source_labels: Labels  # With none of the source's samples.
    source: Source | None  # Only least squares decomposes it.

    @classmethod
    def of(
        cls,
        method: str,
        axis: int,
        estimate: PanelEstimate,
        measurements: Measurements,
        source_labels: Labels,
        source: Source | None,
    ) -> "Panel":
        """The estimate on these samples, with a warning of any that it cannot use."""
        predictor = estimate.predictor
        measured = np.isin(np.arange(predictor.genes), measurements.panel)
        source_labels = source_labels.keep(axis, np.zeros(0, np.int64))
        labels = source_labels.with_samples(axis, measurements.labels, len(measurements), measured)
        measurements = measurements.on(predictor.panel)
        sane = predictor.decoder.link.inverse_range(predictor.standardised.sane)
        warn_of_unusable(measurements, sane, labels, axis)
        return cls(method, axis, estimate, measurements, labels, source_labels, source)

    @property
    def new(self) -> int:
        return self.axis

    @property
    def link(self) -> Link:
        return self.estimate.predictor.decoder.link

    @property
    def shape(self) -> tuple[int, int]:
        samples, genes = len(self.measurements), self.estimate.predictor.genes
        return (genes, samples) if self.axis else (samples, genes)

    @property
    def rank(self) -> int:
        return self.estimate.predictor.rank

    @property
    def measured_lines(self) -> tuple[Array, Array]:
        lines = np.arange(len(self.measurements)), self.measurements.panel
        return lines[::-1] if self.axis else lines

    def measured_block(self, rows: Array, cols: Array) -> Array:
        """With NaN where nothing was measured."""
        samples, genes = (cols, rows) if self.axis else (rows, cols)
        out = np.full((len(samples), len(genes)), np.nan)
        measured = np.isin(genes, self.measurements.panel)
        slots = np.searchsorted(self.measurements.panel, genes[measured])
        out[:, measured] = self.measurements.read(samples)[:, slots]
        return out.T if self.axis else out

    def apply(self, target: Any) -> "Panel":
        predictor, gene_axis = self.estimate.predictor, 1 - self.axis
        bounds = predictor.decoder.bounds
        frame = Frame(self.shape, self.source_labels, self.axis, self.link, bounds)
        measurements = take_target(target, frame)
        assert isinstance(measurements, Measurements)
        absent = np.setdiff1d(predictor.panel, measurements.panel)
        names = self.source_labels.name(gene_axis, absent, 10)
        if len(absent) == len(predictor.panel):
            raise InputError(f"the target has none of the model's panel: {names}")
        if len(absent):
            warn(f"{len(absent):,} genes of the panel were not measured, and are gaps: {names}")
        if len(extra := np.setdiff1d(measurements.panel, predictor.panel)):
            names = self.source_labels.name(gene_axis, extra, 10)
            warn(f"{len(extra):,} measured genes are not in the panel, and are not used: {names}")
        measurements = measurements.on(np.intersect1d(predictor.panel, measurements.panel))
        applied = Panel.of(
            self.method, self.axis, self.estimate, measurements, self.source_labels, self.source
        )
        if (ratio := applied._error_ratio()) > _UNLIKE:
            warn(
                f"these samples' panel genes err {ratio:.2g} times as much as those that the model "
                "was fitted to, so its intervals and its reliability do not hold for them. Check "
                "their units and labels, or fit them afresh."
            )
            applied.estimate = replace(self.estimate, account=self.estimate.account.untested())
        return applied

    def _misses(self, samples: Array) -> Array:
        """How far these samples' panel genes lie from their predictions."""
        predictor, values = self.estimate.predictor, self.measurements.read(samples)
        predicted = predictor.of_panel(predictor.standardised(values), np.arange(values.shape[1]))
        return predicted - self.link.forward(values)

    def _error_ratio(self) -> float:
        """The median panel gene's error, over the one to expect."""
        misses = self._misses(evenly(np.arange(len(self.measurements)), _CHECKED_SAMPLES))
        expected = self.estimate.errors.expected()[self.measurements.panel]
        used = ~np.isnan(misses).all(axis=0) & (expected > 0)
        if np.count_nonzero(used) < EvidenceSettings.fewest_lines:
            return np.nan
        return float(np.median(np.sqrt(np.nanmean(misses[:, used] ** 2, axis=0)) / expected[used]))

    def painter(self, keep_measured: bool, half_widths: Array | None = None) -> PanelPainter:
        given = self.estimate.predictor, self.measurements, self.labels, self.axis
        return PanelPainter(*given, keep_measured, half_widths)

    def interval_painter(self, rows: Array, cols: Array, level: float) -> PanelPainter:
        half_widths = self.estimate.errors.half_widths(level)
        if np.isinf(half_widths).any():
            warn("too little was measured to calibrate these intervals, so they are infinite.")
        # With no panel, a gene errs by its whole variance, and not only by what the panel leaves.
        return self.painter(False, np.array([half_widths, self.estimate.account.odds()]))

    def entries(self, rows: Array, cols: Array) -> Array:
        predictor, out = self.estimate.predictor, np.empty(len(rows))
        samples, genes = (cols, rows) if self.axis else (rows, cols)
        order = np.argsort(samples, kind="stable")
        needed, starts = np.unique(samples[order], return_index=True)
        starts = np.append(starts, len(order))
        slots = np.full(predictor.genes, -1)
        slots[predictor.panel] = np.arange(len(predictor.panel))
        own = np.ascontiguousarray((predictor.own * predictor.standardised.scales).T)
        for span in spans(len(needed), self.painter(False).longest[self.axis]):
            part = Samples.of(self.measurements.read(needed[span]), predictor)
            at = order[starts[span.start] : starts[span.stop]]
            i, j = np.searchsorted(needed[span], samples[at]), genes[at]
            found = linalg.row_dots(part.scores, predictor.decoder.right, i, j)
            measured = slots[j] >= 0
            i, j = i[measured], slots[j[measured]]
            found[measured] = linalg.row_dots(part.z, own, i, j) + predictor.standardised.centres[j]
            out[at] = found
        np.clip(out, *predictor.decoder.bounds, out=out)
        return self.link.inverse(out)

    def _sample_errors(self, samples: Array) -> Any:
        import pandas as pd

        parts = []
        for span in spans(len(samples), self.painter(False).longest[self.axis]):
            misses = self._misses(samples[span])
            counts = np.count_nonzero(~np.isnan(misses), axis=1)
            errors = np.sqrt(np.nansum(misses**2, axis=1) / np.where(counts, counts, np.nan))
            parts.append(pd.DataFrame({"expected_error": errors, "measured": counts}))
        index = self.labels.at(self.axis, samples)
        return pd.concat(parts).set_axis(samples if index is None else index)

    def reliability(self, axis: int | None) -> Any:
        import pandas as pd

        if axis == self.axis:
            return self._sample_errors(np.arange(len(self.measurements)))
        measured = np.zeros(self.estimate.predictor.genes, np.int64)
        measured[self.measurements.panel] = self.measurements.counts()
        table = {
            "correlation": self.estimate.account.correlations,
            "expected_error": self.estimate.errors.expected(),
            "measured": measured,
        }
        return pd.DataFrame(table, self.labels[1 - self.axis], copy=True)

    def held_out_examples(self) -> dict[str, Array]:
        return {"panel genes": self.estimate.account.examples}

    def hidden_column(self, rows: Array) -> tuple[int, Array]:
        """The panel gene whose expected correlation is the median."""
        if self.axis:  # A column is a sample, of which nothing is known but its panel.
            return 0, np.full(len(rows), np.nan)
        predictor, measured = self.estimate.predictor, np.flatnonzero(self.measurements.counts())
        order = np.argsort(self.estimate.account.correlations[predictor.panel[measured]])
        slot = measured[order[len(order) // 2]]
        values = self.measurements.read(rows)
        values[:, slot] = np.nan
        predicted = predictor.of_panel(predictor.standardised(values), np.array([slot]))[:, 0]
        return int(predictor.panel[slot]), self.link.inverse(predicted)

    def _expected_errors(self) -> dict[str, float]:
        """Of the genes that were not measured. A planned panel's own are not typical of them."""
        errors, account = self.estimate.errors, self.estimate.account
        hidden = np.setdiff1d(np.arange(len(errors.sizes)), self.estimate.predictor.panel)
        if not len(hidden) or np.isnan(account.errors).any():
            return dict(zip(("model", "means"), account.errors.tolist(), strict=True))
        ours = np.mean(errors.expected()[hidden] ** 2)
        explained = np.mean((errors.own() ** 2 * account.odds())[hidden])
        return {"model": float(np.sqrt(ours)), "means": float(np.sqrt(ours + explained))}

    def summary(self) -> Summary:
        account, counts = self.estimate.account, self.measurements.counts()
        held_out = {region: dict.fromkeys(RIVALS, np.nan) for region in REGIONS}
        ours, means = account.errors.tolist()
        held_out[f"new_{AXIS_NAMES[1 - self.axis]}"] |= {"model": ours, "means": means}
        measured = len(self.measurements), int(np.count_nonzero(counts))
        known = account.held_out[~np.isnan(account.held_out)]
        genes, samples = self.reliability(None), evenly(np.arange(measured[0]), _RATED_SAMPLES)
        hidden = genes[genes.measured == 0]
        return Summary(
            method=self.method,
            description=self.estimate.description,
            shape=self.shape,
            measured_shape=measured[::-1] if self.axis else measured,
            measurements=int(counts.sum()),
            rank=self.rank,
            noise=ours,
            incoherence=(np.nan, np.nan),
            held_out=held_out,
            source_helps=account.fits,
            source_helps_with={AXIS_NAMES[1 - self.axis]: account.fits},
            shares=dict(account.shares),
            new=AXIS_NAMES[self.axis],
            held_out_correlation=float(known.mean()) if len(known) else np.nan,
            platform_shift=account.shift,
            transform=self.link.transform,
            expected_error=self._expected_errors(),
            least_reliable={
                AXIS_NAMES[1 - self.axis]: worst(hidden, "correlation", False),
                AXIS_NAMES[self.axis]: worst(self._sample_errors(samples), "expected_error", True),
            },
            gain_from_doubling=account.gain_from_doubling,
        )
