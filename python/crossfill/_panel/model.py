"""Holds what every fitted model of new samples does, whether it is linear or of counts."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from crossfill._core.checks import AXIS_NAMES, Array, Range
from crossfill._core.errors import InputError
from crossfill._core.links import Link
from crossfill._core.sampling import evenly
from crossfill._data.groups import Groups
from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements
from crossfill._output.painter import Painter
from crossfill._panel.contrasts.compare import GroupEvidence, compare_groups
from crossfill._panel.naming.atlas import KnownSamples
from crossfill._panel.naming.target import Comparison
from crossfill._panel.validation import (
    BEYOND_DEPTH,
    DEPTH_ALONE,
    PLAIN,
    Evidence,
    HeldOut,
    Validation,
)
from crossfill._source.source import Source
from crossfill._stats.changes import Changes
from crossfill._stats.summary import REGIONS, RIVALS, TRUSTED, Summary, worst
from crossfill._storage.base import STRIPE_ENTRIES, spans

# With more measured values a summary names no doubtful sample, as rating all would take seconds.
_RATED_VALUES = 50_000_000
_MAPPED_SAMPLES = 300  # They show which genes are detected often enough to map.
_NAMED_SHARE = 0.005  # A part with a smaller share is left out of the description.


@dataclass(eq=False)
class PanelModel(ABC):
    job: ClassVar[str]
    core: ClassVar[None] = None
    is_counts: ClassVar[bool] = False

    method: str
    reason: str  # Why this estimator was used, in words that follow "since".
    axis: int  # Of the samples.
    measurements: Measurements  # On the model's panel.
    labels: Labels  # Of the results.
    source_labels: Labels  # With none of the source's samples.
    source: Source | None  # Only least squares decomposes it.
    validation: Validation
    platform: str  # As it was asked for.
    seed: int
    # Each tested section's held-out predictions. A saved model keeps only what they showed.
    held_out: list[HeldOut] = field(default_factory=list, kw_only=True)
    # What samples are compared with. Least squares has none, and nor has a file before version 4.
    known: KnownSamples | None = field(default=None, kw_only=True)

    @property
    @abstractmethod
    def link(self) -> Link: ...

    @property
    @abstractmethod
    def bounds(self) -> Range:
        """Returns the limits on predictions, on the link's scale."""

    @property
    @abstractmethod
    def rank(self) -> int: ...

    @property
    @abstractmethod
    def support(self) -> Array | None:
        """Returns how many of the atlas's samples detect each gene, if the model knows."""

    @property
    @abstractmethod
    def description(self) -> str: ...

    @abstractmethod
    def calibrated(
        self, measurements: Measurements, labels: Labels, has_batch: bool
    ) -> tuple["PanelModel", Evidence]:
        """Returns the same map on other samples. With a batch, each section gets its own units."""

    @abstractmethod
    def painter(self, keep_measured: bool) -> Painter: ...

    @abstractmethod
    def interval_painter(self, rows: Array, cols: Array, level: float) -> Painter: ...

    @abstractmethod
    def entries(self, rows: Array, cols: Array) -> Array: ...

    @abstractmethod
    def gene_errors(self) -> Array:
        """Returns the root mean square error to expect of each gene."""

    @abstractmethod
    def errors_of_means(self) -> Array:
        """Returns the same, were each gene predicted by its mean."""

    @abstractmethod
    def sample_errors(self, samples: Array, values: Array) -> Array:
        """Returns how far each of these samples' values of the panel lie from their predictions."""

    @abstractmethod
    def without(self, slot: int, samples: Array) -> Array:
        """Returns a panel gene's predictions in these samples, as if it had not been measured."""

    @abstractmethod
    def group_evidence(self, codes: Array, groups: int) -> GroupEvidence:
        """Returns what a comparison needs of these groups of the samples."""

    def compare(self, axis: int, groups: Groups, level: float) -> list[Changes]:
        evidence = self.group_evidence(groups.codes, len(groups.names))
        return compare_groups(evidence, self.measurements.panel, groups, level)

    @property
    def uses_coordinates(self) -> bool:
        return False

    @property
    def named_shares(self) -> str:
        """Returns the names of the parts of the blend that matter."""
        shares = self.validation.shares
        return " + ".join(name for name, share in shares.items() if share >= _NAMED_SHARE)

    @property
    def new(self) -> int:
        return self.axis

    @property
    def genes(self) -> int:
        return len(self.validation.correlations)

    @property
    def shape(self) -> tuple[int, int]:
        samples = len(self.measurements)
        return (self.genes, samples) if self.axis else (samples, self.genes)

    @property
    def measured_lines(self) -> tuple[Array, Array]:
        lines = np.arange(len(self.measurements)), self.measurements.panel
        return lines[::-1] if self.axis else lines

    @property
    def places(self) -> Array | None:
        return None if self.axis else self.measurements.places

    @property
    def mapped_rows(self) -> Array:
        sections = self.measurements.sections
        return self.measured_lines[0] if self.axis else sections.members[sections.largest]

    def measured_block(self, rows: Array, cols: Array) -> Array:
        """Returns the measurements, with NaN where nothing was measured."""
        samples, genes = (cols, rows) if self.axis else (rows, cols)
        out = np.full((len(samples), len(genes)), np.nan)
        measured = np.isin(genes, self.measurements.panel)
        slots = np.searchsorted(self.measurements.panel, genes[measured])
        out[:, measured] = self.measurements.read(samples)[:, slots]
        return out.T if self.axis else out

    def gene_figures(self) -> dict[str, Array]:
        """Returns the columns that say how far to trust each gene."""
        return {
            "correlation": self.validation.promises[PLAIN],
            "beyond_depth": self.validation.promises[BEYOND_DEPTH],
            "expected_error": self.gene_errors(),
            "support": np.full(self.genes, np.nan) if self.support is None else self.support,
        }

    @cached_property
    def comparison(self) -> Comparison | None:
        if self.known is None:
            return None
        return Comparison(self.known, self.measurements, self.platform == "same")

    @property
    def novel_share(self) -> float:
        """Returns the share of samples unlike all of the atlas: 0 if no warning is due, or NaN."""
        return self.comparison.novel_share if self.comparison else np.nan

    def _novelty(self) -> Array:
        if self.comparison is None:
            return np.full(len(self.measurements), np.nan)
        return self.comparison.novelty.copy()

    def _names(self) -> dict[str, Any]:
        """Returns "group", which is a pandas Categorical, and "probability"; or else nothing."""
        import pandas as pd

        if self.comparison is None or (types := self.comparison.known.types) is None:
            return {}
        codes, probabilities = self.comparison.names
        groups = pd.Categorical.from_codes(codes, pd.Index(types.names))
        return {"group": groups, "probability": probabilities.copy()}

    def sample_figures(self) -> dict[str, Array]:
        """Returns each sample's "novelty", and with groups its "group" and "probability"."""
        return {"novelty": self._novelty()} | self._names() if self.comparison else {}

    def annotate(self) -> Any:
        import pandas as pd

        if self.method != "auto":
            raise InputError(
                f'method="{self.method}" keeps none of the source\'s samples, so it cannot name '
                'new ones. Fit with method="auto" and groups=.'
            )
        if not (names := self._names()):
            raise InputError(
                "this model was fitted without groups, so it knows no names to give. Pass the "
                'source\'s labels to fit, as in groups="cell_type".'
            )
        return pd.DataFrame(names, self.labels[self.axis])

    @cached_property
    def _sample_table(self) -> Any:
        """Returns each sample's error and its number of values. Callers must not change it."""
        import pandas as pd

        samples = np.arange(len(self.measurements))
        errors, counts = np.empty(len(samples)), np.empty(len(samples), np.int64)
        for span in spans(
            len(samples), max(1, STRIPE_ENTRIES // 4 // len(self.measurements.panel))
        ):
            values = self.measurements.read(samples[span])
            counts[span] = np.count_nonzero(~np.isnan(values), axis=1)
            errors[span] = self.sample_errors(samples[span], values)
        errors[self.measurements.blank[samples]] = np.nan  # Predicting zeros well proves nothing.
        index = self.labels.at(self.axis, samples)
        table = {"expected_error": errors, "measured": counts}
        return pd.DataFrame(table, samples if index is None else index)

    def reliability(self, axis: int | None) -> Any:
        import pandas as pd

        if axis == self.axis:
            return self._sample_table.copy().assign(novelty=self._novelty())
        measured = np.zeros(self.genes, np.int64)
        measured[self.measurements.panel] = self.measurements.counts()
        table = self.gene_figures() | {"measured": measured}
        # The released columns keep their places.
        table |= {name: table.pop(name) for name in ("beyond_depth", "support")}
        return pd.DataFrame(table, self.labels[1 - self.axis], copy=True)

    def held_out_examples(self) -> dict[str, Array]:
        return {"panel genes": self.validation.examples}

    def hidden_column(self, rows: Array, quantile: float) -> tuple[int, Array]:
        """Returns the panel gene whose promise has this quantile, and its held-out predictions.

        It is among those that are detected most, since a rarer one's map would show nothing.
        """
        if self.axis:  # A column is a sample, of which nothing is known but its panel.
            return 0, np.full(len(rows), np.nan)
        panel, measured = self.measurements.panel, np.flatnonzero(self.measurements.counts())
        values = self.measurements.values(evenly(rows, _MAPPED_SAMPLES))[:, measured]
        detected = np.count_nonzero(np.nan_to_num(values), axis=0)
        measured = measured[detected >= np.median(detected)]
        order = np.argsort(np.nan_to_num(self.validation.correlations[panel[measured]]))
        slot = measured[order[min(int(quantile * len(order)), len(order) - 1)]]
        return int(panel[slot]), self.without(slot, rows)

    def _outlook(self) -> dict[str, Any]:
        """Returns the summary's figures of the genes that were not measured."""
        is_unmeasured = np.ones(self.genes, bool)
        is_unmeasured[self.measurements.panel] = self.measurements.counts() == 0
        promises, errors = self.validation.promises[:, is_unmeasured], self.validation.errors
        found: dict[str, Any] = {"unmeasured_genes": promises.shape[1]}
        if is_unmeasured.any() and not np.isnan(errors).any():
            # The first release did not work out what lies beyond depth.
            useful = promises[PLAIN if np.isnan(promises[BEYOND_DEPTH]).all() else BEYOND_DEPTH]
            found["trusted_genes"] = int(np.count_nonzero(useful >= TRUSTED))
            found["expected_correlation"] = float(promises[PLAIN].mean())
            found["beyond_depth"] = float(promises[BEYOND_DEPTH].mean())
            found["depth_alone"] = float(promises[DEPTH_ALONE].mean())
            # The errors of a planned panel's own genes would not be typical of these.
            by_gene = np.array([self.gene_errors(), self.errors_of_means()])[:, is_unmeasured]
            errors = np.sqrt(np.mean(by_gene**2, axis=1))
            if (varies := by_gene[1] > 0).any():
                ours, ratios = by_gene[0, varies], np.divide(*by_gene[:, varies])
                typical = float(np.median(ours))
                found["typical_error"] = {
                    "model": typical,
                    "means": typical / float(np.median(ratios) or 1),
                }
        return found | {
            "expected_error": dict(zip(("model", "means"), errors.tolist(), strict=True))
        }

    def summary(self) -> Summary:
        genes = self.reliability(None)
        doubts = {
            AXIS_NAMES[1 - self.axis]: worst(genes[genes.measured == 0], "correlation", False)
        }
        is_rated = len(self.measurements) * len(self.measurements.panel) <= _RATED_VALUES
        doubts[AXIS_NAMES[self.axis]] = (
            worst(self._sample_table, "expected_error", True) if is_rated else []
        )
        return replace(self.headline(), least_reliable=doubts)

    def headline(self) -> Summary:
        validation, counts = self.validation, self.measurements.counts()
        held_out = {region: dict.fromkeys(RIVALS, np.nan) for region in REGIONS}
        ours, means = validation.errors.tolist()
        held_out[f"new_{AXIS_NAMES[1 - self.axis]}"] |= {"model": ours, "means": means}
        measured = len(self.measurements), int(np.count_nonzero(counts))
        known = validation.hidden_correlations[~np.isnan(validation.hidden_correlations)]
        return Summary(
            method=self.method,
            description=self.description,
            shape=self.shape,
            measured_shape=measured[::-1] if self.axis else measured,
            measurements=int(counts.sum()),
            rank=self.rank,
            noise=ours,
            incoherence=(np.nan, np.nan),
            held_out=held_out,
            source_helps=validation.atlas_fits,
            source_helps_with={AXIS_NAMES[1 - self.axis]: validation.atlas_fits},
            shares=dict(validation.shares),
            new=AXIS_NAMES[self.axis],
            held_out_correlation=float(known.mean()) if len(known) else np.nan,
            platform_shift=validation.shift,
            transform=self.link.transform,
            gain_from_doubling=validation.gain_from_doubling,
            counts=self.is_counts,
            reason=self.reason,
            novel_samples=None
            if np.isnan(share := self.novel_share)
            else round(share * measured[0]),
            **self._outlook(),
        )
