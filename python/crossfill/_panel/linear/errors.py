"""Says how far a linear model's predictions fall from the truth."""

from dataclasses import dataclass, replace

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._panel.validation import HeldOut
from crossfill._stats.quantiles import LEVELS, quantiles

_KEPT_ENTRIES = 20_000  # Of the hidden genes. They fix a coverage to well under 1%.


def class_quantiles(scores: Array, classes: Array, count: int) -> Array:
    """Returns the quantiles of each class's scores, which are samples × genes.

    A class with no gene borrows those of the nearest that has some.
    """
    present = np.unique(classes)
    found = np.array([quantiles(scores[:, classes == k]) for k in present])
    return found[np.abs(np.arange(count)[:, None] - present).argmin(axis=1)]


@dataclass(frozen=True)
class HiddenErrors:
    """Holds some hidden entries of the target, each over its gene's span."""

    misses: Array
    sizes: Array  # Of the gene's own error.
    classes: Array
    sections: Array

    def at(self, chosen: Array) -> "HiddenErrors":
        return replace(self, **{name: x[chosen] for name, x in vars(self).items()})

    @classmethod
    def none(cls) -> "HiddenErrors":
        return cls(np.zeros(0), np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64))


@dataclass(frozen=True)
class LinearErrors:
    """Models a gene's error as its size times a score of its class, plus an error of its units.

    The second is its span, times its section's doubt, times what that section's hidden genes need.
    """

    sizes: Array
    classes: Array
    quantiles: Array  # Of the scores, by class, at LEVELS.
    spans: Array
    doubts: Array  # For each section, from 0 on the atlas's platform to 1 on another.
    known: Array  # Sections × panel genes. It marks those whose units were measured.
    hidden: HiddenErrors

    def in_sections(
        self,
        doubts: Array,
        known: Array,
        held_out: list[HeldOut],
        sizes: Array,
        sections: Array,
        seed: int,
    ) -> "LinearErrors":
        """Returns the errors of other sections, whose hidden genes have these own `sizes`."""
        parts, rng = [HiddenErrors.none()], np.random.default_rng(seed)
        for part in held_out:
            if not doubts[section := sections[part.samples[0]]]:
                continue
            inverse, misses = reciprocal(self.spans[part.genes]), part.truth - part.predicted
            kept = rng.permutation(np.flatnonzero(~np.isnan(misses)))[
                : _KEPT_ENTRIES // len(held_out)
            ]
            genes = kept % len(part.genes)
            own = (
                (sizes * inverse)[genes],
                self.classes[part.genes][genes],
                np.full(len(kept), section),
            )
            parts.append(HiddenErrors(misses.ravel()[kept] * inverse[genes], *own))
        hidden = HiddenErrors(
            *map(np.concatenate, zip(*(vars(x).values() for x in parts), strict=True))
        )
        return replace(self, doubts=doubts, known=known, hidden=hidden)

    def of_section(self, section: int) -> "LinearErrors":
        """Returns the errors of one section, as those of a target that has no others."""
        own = self._within(section)
        hidden = replace(own, sections=np.zeros_like(own.sections))
        return replace(
            self, doubts=self.doubts[[section]], known=self.known[[section]], hidden=hidden
        )

    def _within(self, section: int) -> HiddenErrors:
        """Returns a section's hidden entries, or those of all the sections if it has none."""
        is_own = self.hidden.sections == section
        return self.hidden.at(is_own) if is_own.any() else self.hidden

    def _of_units(self, scores: Array, level: float | None, panel: Array) -> Array:
        """Returns sections × genes: the error that hidden genes show beyond these classes' scores.

        It is a quantile at this level, or else a root mean square.
        """
        excess = np.zeros(len(self.doubts))
        for section in np.flatnonzero(self.doubts).tolist() if len(self.hidden.misses) else ():
            own = self._within(section)
            needed = own.misses**2 - (own.sizes * scores[own.classes]) ** 2
            excess[section] = needed.mean() if level is None else np.quantile(needed, level)
        found = np.outer(self.doubts * np.sqrt(np.maximum(excess, 0)), self.spans)
        found[:, panel] *= ~self.known
        return found

    def half_widths(self, level: float, panel: Array) -> Array:
        """Returns those of the intervals, as sections × genes."""
        scores = np.array([np.interp(level, LEVELS, row) for row in self.quantiles])
        if not np.isfinite(scores).all():
            return np.full((len(self.doubts), len(self.sizes)), np.inf)
        return np.hypot(self.sizes * scores[self.classes], self._of_units(scores, level, panel))

    def _typical(self) -> Array:
        return np.sqrt(np.mean(self.quantiles[:, :-1] ** 2, axis=1))

    def own(self) -> Array:
        """Returns the root mean square error of each gene, were its units known."""
        return self.sizes * self._typical()[self.classes]

    def expected(self, panel: Array, section_sizes: Array) -> Array:
        """Returns the root mean square error of each gene, over sections of these sizes."""
        if not len(self.hidden.misses):
            return self.own()
        of_units = self._of_units(self._typical(), None, panel) ** 2
        return np.sqrt(self.own() ** 2 + np.average(of_units, axis=0, weights=section_sizes))
