"""A fitted model of new samples."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossfill import _checks, _linalg, _transform
from crossfill._checks import Array
from crossfill._errors import InputError, warn
from crossfill._inputs.labels import Labels
from crossfill._inputs.panel import Measurements, read_panel
from crossfill._model.sample import evenly
from crossfill._model.summary import REGIONS, RIVALS, Summary, worst
from crossfill._panel.estimate import PanelEstimate
from crossfill._panel.painter import PanelPainter, Samples
from crossfill._panel.screening import warn_of_unusable
from crossfill._settings import ErrorSettings
from crossfill._source.source import Source
from crossfill._storage.base import spans

NEW = ("rows", "cols")
_RATED_SAMPLES = 20_000  # A summary looks among this many for the least reliable.
_CHECKED_SAMPLES = 1000  # Of a later batch, which show whether it is like the first.
_UNLIKE = 2.0  # It is not, if the median gene of its panel errs by this many times as much.


@dataclass(eq=False)
class Panel:
    method: str
    axis: int  # Of the samples.
    estimate: PanelEstimate
    measurements: Measurements
    labels: Labels  # Of the results.
    source_labels: Labels  # With none of the source's samples.
    source: Source | None = None  # Only least squares decomposes it.
    core = None

    @classmethod
    def of(
        cls,
        method: str,
        axis: int,
        estimate: PanelEstimate,
        target: tuple[Measurements, Labels],
        source_labels: Labels,
    ) -> "Panel":
        measurements, own = target
        measured = np.isin(np.arange(len(estimate.predictor.right)), measurements.panel)
        source_labels = source_labels.keep(axis, np.zeros(0, np.int64))
        labels = source_labels.with_samples(axis, own, len(measurements), measured)
        measurements = measurements.on(estimate.predictor.panel)
        return cls(method, axis, estimate, measurements, labels, source_labels)

    @property
    def shape(self) -> tuple[int, int]:
        samples, genes = len(self.measurements), len(self.estimate.predictor.right)
        return (genes, samples) if self.axis else (samples, genes)

    @property
    def rank(self) -> int:
        return self.estimate.predictor.left.shape[1]

    @property
    def measured_lines(self) -> tuple[Array, Array]:
        lines = np.arange(len(self.measurements)), self.measurements.panel
        return lines[::-1] if self.axis else lines

    def measured_block(self, rows: Array, cols: Array) -> Array:
        """With NaN where nothing was measured."""
        samples, genes = (cols, rows) if self.axis else (rows, cols)
        at, out = (
            self.painter(True).edge(1 - self.axis, genes),
            np.full((len(samples), len(genes)), np.nan),
        )
        out[:, at.measured] = self.measurements.read(samples)[:, at.slots]
        return out.T if self.axis else out

    def apply(self, target: Any) -> "Panel":
        predictor, gene_axis = self.estimate.predictor, 1 - self.axis
        measurements, own = read_panel(target, self.axis, len(predictor.right), self.source_labels)
        if predictor.logged:
            _transform.refuse_negative(measurements.low)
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
            self.method, self.axis, self.estimate, (measurements, own), self.source_labels
        )
        warn_of_unusable(applied.measurements, predictor.sane_inputs, applied.labels, self.axis)
        if (ratio := applied._error_ratio()) > _UNLIKE:
            warn(
                f"these samples' panel genes err {ratio:.2g} times as much as those that the model "
                "was fitted to, so its intervals and its reliability do not hold for them. Check "
                "their units and labels, or fit them afresh."
            )
            applied.estimate = replace(self.estimate, account=self.estimate.account.untested())
        return replace(applied, source=self.source)

    def _misses(self, samples: Array) -> Array:
        """How far these samples' panel genes lie from their predictions."""
        predictor, values = self.estimate.predictor, self.measurements.read(samples)
        predicted = predictor.of_panel(predictor.standardised(values), np.arange(values.shape[1]))
        return predicted - (_transform.log1p(values) if predictor.logged else values)

    def _error_ratio(self) -> float:
        """The median panel gene's error, over the one to expect."""
        misses = self._misses(evenly(np.arange(len(self.measurements)), _CHECKED_SAMPLES))
        expected = self.estimate.errors.expected()[self.measurements.panel]
        used = ~np.isnan(misses).all(axis=0) & (expected > 0)
        if np.count_nonzero(used) < ErrorSettings.fewest_lines:
            return np.nan
        return float(np.median(np.sqrt(np.nanmean(misses[:, used] ** 2, axis=0)) / expected[used]))

    def at_once(self) -> None:
        return None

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
        slots = np.full(len(predictor.right), -1)
        slots[predictor.panel] = np.arange(len(predictor.panel))
        own = np.ascontiguousarray((predictor.own * predictor.scales).T)
        for span in spans(len(needed), self.painter(False).longest[self.axis]):
            part = Samples.of(self.measurements.read(needed[span]), predictor)
            at = order[starts[span.start] : starts[span.stop]]
            i, j = np.searchsorted(needed[span], samples[at]), genes[at]
            found = _linalg.row_dots(part.scores, predictor.right, i, j)
            measured = slots[j] >= 0
            i, j = i[measured], slots[j[measured]]
            found[measured] = _linalg.row_dots(part.z, own, i, j) + predictor.centres[j]
            out[at] = found
        np.clip(out, *predictor.bounds, out=out)
        return _transform.restore(out) if predictor.logged else out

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

    def reliability(self, axis_name: str | None) -> Any:
        import pandas as pd

        genes = NEW[1 - self.axis]
        if _checks.choice(axis_name or genes, "axis", NEW) != genes:
            return self._sample_errors(np.arange(len(self.measurements)))
        measured = np.zeros(len(self.estimate.predictor.right), np.int64)
        measured[self.measurements.panel] = self.measurements.counts()
        table = {
            "correlation": self.estimate.account.correlations,
            "expected_error": self.estimate.errors.expected(),
            "measured": measured,
        }
        return pd.DataFrame(table, self.labels[1 - self.axis], copy=True)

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
        held_out[f"new_{NEW[1 - self.axis]}"] |= {"model": ours, "means": means}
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
            source_helps_with={NEW[1 - self.axis]: account.fits},
            shares=dict(account.shares),
            new=NEW[self.axis],
            held_out_correlation=float(known.mean()) if len(known) else np.nan,
            platform_shift=account.shift,
            transform="log1p" if self.estimate.predictor.logged else None,
            expected_error=self._expected_errors(),
            least_reliable={
                NEW[1 - self.axis]: worst(hidden, "correlation", False),
                NEW[self.axis]: worst(self._sample_errors(samples), "expected_error", True),
            },
            gain_from_doubling=account.gain_from_doubling,
        )
