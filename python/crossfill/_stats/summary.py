"""Puts a model's account of itself into words."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

from crossfill._core.display import Pairs, as_lines, html_table, named, number
from crossfill._core.errors import size_text

RIVALS = ("model", "rescaled_source", "means")
REGIONS = {"new_rows": "new rows", "new_cols": "new columns", "both": "both new", "gaps": "gaps"}
_WHOSE = {"rescaled_source": "the rescaled source's", "means": "those of plain means"}
NAMED_LINES = 5  # Of the least reliable, on each axis.
TRUSTED = 0.3  # With this correlation, a gene's pattern can be seen in its predictions.
_CLEAR_GAIN = 0.02  # A smaller share of an error, or of a correlation, is not worth mentioning.
_ROUGH = " This figure is rough, as are the intervals."
_CONCLUSIONS = (
    'Ordinary tests on filled-in values find what is not there. Use compare, and see "Drawing '
    'conclusions" in the manual.'
)
NO_FIT = (
    "the source does not help: the panel's genes do not go together in the target as they do in "
    "it. Check that the atlas is of the same tissue, and that the genes' labels are right."
)


def worst(table: Any, column: str, largest: bool) -> list[str]:
    """Returns the names of the least reliable lines of a reliability table."""
    values = table[column].dropna()
    return [str(x) for x in (values.nlargest if largest else values.nsmallest)(NAMED_LINES).index]


def no_help(verdicts: Iterable[bool | None]) -> str:
    """Returns the warning for a source that failed on some axes."""
    failed = [
        word for word, found in zip(("rows", "columns"), verdicts, strict=True) if found is False
    ]
    lines = " or ".join(failed) or "rows and columns"
    return (
        f"the source does not help with new {lines}: when measured ones are held out, the model is "
        "not clearly better than plain means. Check that the two matrices are related and aligned, "
        "or measure more."
    )


@dataclass(frozen=True, repr=False)
class Summary:
    """Holds a model's account of itself. Make one with `Model.summary`.

    Attributes
    ----------
    source_helps : bool or None
        Whether the source passed its test, or None if that could not be told.
    source_helps_with : dict
        The same for "rows" and for "cols".
    expected_error : dict
        The root mean square error to expect on what was not measured, for the "model", the
        "rescaled_source" and plain "means".
    held_out : dict
        The same for each region, or NaN where it could not be tested.
    unmeasured_genes, trusted_genes : int or None
        For new samples, how many genes were not measured, and how many of those should correlate
        0.3 or more with the truth, beyond what the samples' depth explains.
    typical_error : dict
        For new samples, `expected_error` of the median unmeasured gene. That of all the genes
        together can be that of a few abundant ones.
    novel_samples : int or None
        For new samples, about how many are unlike anything in the atlas, if that is a sizeable
        group.
    expected_correlation, beyond_depth, depth_alone : float
        The mean correlation to expect of those genes; the same beyond what the samples' depth
        explains; and what depth alone would give.
    held_out_correlation : float
        For new samples, the mean correlation of hidden panel genes.
    least_reliable : dict
        The names of the most doubtful "rows" and "cols". New samples are named if they have up to
        50 million measured values.
    gain_from_doubling : float
        Roughly the share by which twice as many lines would cut the error of the rest, or twice the
        panel would raise correlations.
    gain_from_doubling_only : dict
        In the paired job, roughly the share by which twice the "rows" alone, or the "cols" alone,
        would cut the error of the entries then left. In a cross, these are the whole lines.
    misnamed : dict
        For "rows" or "cols" that seem misnamed, the name that each one's values seem to belong to.
        After a shift or a shuffle it has only those that were sampled.
    misnaming : str
        The same in words, or that nothing links a whole axis's lines to their namesakes.
    platform_shift : float
        For new samples, from 0 on the atlas's platform to 1 on another.
    method, description, shares
        The method, the terms that it used, and how much of each.
    shape, measured_shape, measurements, rank, new, transform, counts
        The sizes and options of the job.
    reason : str
        For new samples, why the model of counts was used, or the linear one.
    mixed_units : str or None
        "rows" or "cols", if those were found to be in different units and were fitted so.
    is_rough : bool
        Whether the expected error and the intervals are only a rough guide to this paired job.
    denoised_error : float or None
        With standard errors, the root mean square error of `predict` on the measured entries.
        `noise` is then that of the measurements, and every error is from the noise-free value.
    noise, incoherence
        The estimated noise level, and the source's incoherence.

    Examples
    --------
    >>> import crossfill as cf
    >>> mrna, protein = cf.datasets.cptac()
    >>> model = cf.fit(mrna, protein.iloc[:150, :48])
    >>> errors = model.summary().expected_error
    >>> errors["model"] < errors["means"]
    True
    """

    __module__ = "crossfill"

    method: str
    description: str
    shape: tuple[int, int]
    measured_shape: tuple[int, int]
    measurements: int
    rank: int
    noise: float
    incoherence: tuple[float, float]
    held_out: dict[str, dict[str, float]]
    source_helps: bool | None
    source_helps_with: dict[str, bool | None] = field(default_factory=dict)
    shares: dict[str, float] = field(default_factory=dict)
    new: str | None = None
    held_out_correlation: float = math.nan
    platform_shift: float = math.nan
    transform: str | None = None
    expected_error: dict[str, float] = field(default_factory=dict)
    least_reliable: dict[str, list[str]] = field(default_factory=dict)
    gain_from_doubling: float = math.nan
    counts: bool = False
    unmeasured_genes: int | None = None
    trusted_genes: int | None = None
    expected_correlation: float = math.nan
    beyond_depth: float = math.nan
    depth_alone: float = math.nan
    is_rough: bool = False
    reason: str = ""
    typical_error: dict[str, float] = field(default_factory=dict)
    novel_samples: int | None = None
    mixed_units: str | None = None
    denoised_error: float | None = None
    gain_from_doubling_only: dict[str, float] = field(default_factory=dict)
    misnamed: dict[str, dict[str, str]] = field(default_factory=dict)
    misnaming: str = ""

    def to_dict(self) -> dict[str, Any]:
        """Give the summary as plain values.

        Returns
        -------
        dict
            It has an item for each attribute.

        Examples
        --------
        >>> import crossfill as cf
        >>> mrna, protein = cf.datasets.cptac()
        >>> model = cf.fit(mrna, protein.iloc[:150, :48])
        >>> model.summary().to_dict()["measurements"]
        7200
        """
        return asdict(self)

    def _usable(self) -> str:
        if self.misnaming:
            verdict = {True: "In part", False: "No", None: "Unknown"}[self.source_helps]
            return f"{verdict}. {self.misnaming}"
        if self.source_helps is None:
            return "Unknown. The measurements were not enough to test the source."
        errors = self.expected_error
        if self.source_helps and errors.get("model", 0) > errors.get("means", math.inf):
            return "In part. The predictions follow the data, but are no closer to it than means."
        if self.source_helps and self.novel_samples:
            count = self.shape[self.new == "cols"]
            return (
                f"In part. About {self.novel_samples:,} of the {count:,} samples are unlike "
                "anything in the atlas, so do not trust their values. Their novelty is high."
            )
        if self.source_helps:
            return "Yes. The source clearly helps with what was not measured."
        reason = NO_FIT if self.new else no_help(map(self.source_helps_with.get, ("rows", "cols")))
        fact, _, advice = reason.partition(": ")
        return f"No, {fact}. {advice[0].upper()}{advice[1:]}"

    def _quality(self) -> str:
        errors = self.typical_error or self.expected_error
        ours = errors.get("model", math.nan)
        rivals = {name: x for name, x in errors.items() if name != "model" and x > 0}
        if math.isnan(ours):
            return "Unknown. No measured line could be spared to test it."
        text = f"Expect errors of {number(ours)}" + " on the log scale" * bool(self.transform)
        text += " counts" * self.counts + " in a typical gene" * bool(self.typical_error)
        if rivals:
            rival = min(rivals, key=rivals.__getitem__)
            change, whose = ours / rivals[rival] - 1, _WHOSE[rival]
            text += f", {abs(change):.0%} {'above' if change > 0 else 'below'} {whose}"
        if self.mixed_units:
            text += (
                f'. The lines differ in units, so see reliability("{self.mixed_units}") for each'
            )
        if math.isnan(self.held_out_correlation):
            return f"{text}." + _ROUGH * self.is_rough
        r = number(round(self.held_out_correlation, 2))
        return f"{text}. The panel's own genes, when hidden, correlate {r} with their predictions."

    def _unmeasured(self) -> Pairs:
        if not self.unmeasured_genes or self.trusted_genes is None:
            return []
        beyond = "" if math.isnan(self.depth_alone) else ", beyond depth"
        text = (
            f"{self.trusted_genes:,} of {self.unmeasured_genes:,} can be trusted to correlate "
            f"{TRUSTED} or more with the truth{beyond}. On average "
            f"expect {self.expected_correlation:.2f}"
        )
        if not math.isnan(self.depth_alone):
            text += (
                f", where depth alone would give {self.depth_alone:.2f}; beyond depth, expect "
                f"{self.beyond_depth:.2f}"
            )
        return [("Unmeasured genes", f"{text}.")]

    def _outlook_by_axis(self, gains: dict[str, float]) -> str:
        words = {"rows": "rows", "cols": "columns"}
        if max(gains.values()) < _CLEAR_GAIN:
            lines = " or ".join(words[key] for key in gains)
            return f"Twice as many {lines} would do little for the other lines."
        best, *others = sorted(gains, key=gains.__getitem__, reverse=True)
        effect = f"would cut the error by about {gains[best]:.0%}"
        if not others:
            return f"Twice as many {words[best]} {effect}."
        if gains[best] - gains[other := others[0]] < _CLEAR_GAIN / 2:
            return f"Twice as many rows, or twice as many columns, {effect}."
        is_most = 2 * self.measured_shape[best == "cols"] > self.shape[best == "cols"]
        is_most &= self.measurements > self.measured_shape[0] * self.measured_shape[1] / 2
        more = "all of them" if is_most and self.measured_shape != self.shape else "twice as many"
        return (
            f"{words[best].capitalize()} would help more: {more} {effect}, against "
            f"{gains[other]:.0%} for {words[other]}."
        )

    def _outlook(self) -> str:
        if known := {k: x for k, x in self.gain_from_doubling_only.items() if not math.isnan(x)}:
            return self._outlook_by_axis(known)
        gain = self.gain_from_doubling
        if math.isnan(gain):
            return "Unknown. These measurements cannot show that."
        if self.new:
            effect = (
                f"raise correlations by about {gain:.0%}" if gain >= _CLEAR_GAIN else "add little"
            )
            return f"A panel twice as large would {effect}."
        effect = (
            f"cut the error by about {gain:.0%}"
            if gain >= _CLEAR_GAIN
            else "do little for the other lines"
        )
        return f"Twice as many lines would {effect}."

    def _answers(self) -> Pairs:
        words = {"rows": "rows", "cols": "columns"}
        if self.new:
            words = {axis: "samples" if axis == self.new else "genes" for axis in words}
        doubts = [(f"Doubtful {words[k]}", named(x)) for k, x in self.least_reliable.items() if x]
        last = [("Would more help?", self._outlook()), ("Before you test", _CONCLUSIONS)]
        return [*self._verdicts(), *doubts, *last]

    def _verdicts(self) -> Pairs:
        found = [("Can I use this?", self._usable()), ("How good is it?", self._quality())]
        if self.denoised_error is not None:
            text = f"Their errors of {number(self.noise)} fall to {number(self.denoised_error)}"
            found.append(("Measured values", f"{text} in predict. The other figures omit noise."))
        if self.novel_samples and not self.source_helps:
            found.append(("Novel samples", f"About {self.novel_samples:,} are unlike the atlas's."))
        return [*self._unmeasured(), *found]

    def _plain(self) -> dict[str, Any]:
        """Returns the verdicts as text, and the known figures, in types that h5ad can hold."""
        pairs = [*self._verdicts(), ("Before you test", _CONCLUSIONS), *self._details()]
        figures = {
            name: x
            for name, x in self.to_dict().items()
            if isinstance(x, str | int | float) or name in ("expected_error", "typical_error")
        }
        known = {name: x for name, x in figures.items() if x == x and x not in ("", {})}
        return {"text": "\n".join(as_lines(pairs))} | known

    def _details(self) -> Pairs:
        sizes = f"{size_text(self.measured_shape)} of {size_text(self.shape)}"
        if self.new:
            figures = f"platform shift {self.platform_shift:.2f} (0 is the atlas's own)"
        else:
            rows, cols = self.incoherence
            figures = f"noise level {number(self.noise)}; incoherence {rows:.1f} and {cols:.1f}"
        model = "The model of counts" if self.counts else "The linear model"
        return [
            ("Measured", f"{self.measurements:,} values in {sizes}"),
            *[("Model", f"{model}, since {self.reason}." if self.reason else f"{model}.")]
            * bool(self.new),
            ("Method", f"{self.method}: {self.description}"),
            ("Rank", f"{self.rank}; {figures}"),
        ]

    def _errors(self) -> list[list[str]]:
        """Returns a header and a row for each predictor. A panel has only one kind of entry."""
        rows = [
            [rival.replace("_", " "), *(number(self.held_out[x][rival]) for x in REGIONS)]
            for rival in RIVALS
        ]
        return [] if self.new else [["Held-out RMSE", *REGIONS.values()], *rows]

    def __repr__(self) -> str:
        table = [f"{head:<15}" + "".join(f"{x:>13}" for x in row) for head, *row in self._errors()]
        return "\n".join(as_lines(self._answers() + self._details()) + table)

    def _details_html(self) -> str:
        errors = self._errors()
        return html_table(self._details()) + (html_table(errors[1:], errors[0]) if errors else "")

    def _repr_html_(self) -> str:
        return html_table(self._answers()) + self._details_html()
