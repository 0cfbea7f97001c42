"""Holds what was found wrong with the names of the target's lines, and puts it into words."""

from dataclasses import dataclass, replace

import numpy as np

from crossfill._core.checks import AXIS_NAMES, Array
from crossfill._data.labels import Labels
from crossfill._stats.summary import Summary

# Some lines have other names; all have slipped; all are out of order; or nothing links any to its
# namesake, which is also true of some rightly named pairs.
SWAP, SHIFT, SHUFFLE, UNMATCHED = "swap", "shift", "shuffle", "unmatched"
_NAMED = 10  # A message names no more lines,
_EXAMPLES = 3  # or so many, if they all tell one story.


@dataclass(frozen=True)
class Misnaming:
    """Says that the target's `lines` seem to hold the values of the source's `partners`."""

    axis: int
    kind: str
    lines: Array
    partners: Array
    shift: int = 0  # How many places further on the partner of each line is.

    @property
    def is_wholesale(self) -> bool:
        return self.kind in (SHIFT, SHUFFLE)

    def names(self, labels: Labels) -> dict[str, str]:
        index = labels[self.axis]
        lines, partners = (x if index is None else index[x] for x in (self.lines, self.partners))
        return dict(zip(map(str, lines), map(str, partners), strict=True))

    def message(self, labels: Labels) -> str:
        word, count = ("row", "column")[self.axis], len(self.lines)
        if self.kind == UNMATCHED:
            return (
                f"nothing links the target's {word}s to the source's of the same names, so what "
                f"sets one {word} apart is not predicted. If they should be alike, check the names."
            )
        most = _NAMED if self.kind == SWAP and not self.shift else _EXAMPLES
        pairs = list(zip(self.lines[:most], self.partners[:most], strict=True))
        parts = []
        for line, partner in pairs:
            ours, theirs = (labels.name(self.axis, np.array([k])) for k in (line, partner))
            if (partner, line) not in pairs:
                parts.append(f"{ours} looks like the source's {theirs}")
            elif line < partner:
                parts.append(f"{ours} and {theirs} look swapped")
        examples = "; ".join(parts)
        if self.kind == SWAP:
            more = f"; and {count - most:,} more" * (count > most)
            subject = f"{count:,} {word}s of the target seem"
            subject = subject if count > 1 else f"one {word} of the target seems"
            how = f", most of them shifted by {abs(self.shift)}" * bool(self.shift)
            return (
                f"{subject} misnamed{how}: {examples}{more}. Check the names, and correct them or "
                f"leave those {word}s out."
            )
        if self.kind == SHIFT:
            places = f"{abs(self.shift)} place" + "s" * (abs(self.shift) > 1)
            return (
                f"the names of the target's {word}s seem shifted by {abs(self.shift)}: the values "
                f"under a name match the name {places} {'later' if self.shift > 0 else 'earlier'}. "
                f"For example, {examples}. Check for a lost or an extra heading."
            )
        return (
            f"the names of the target's {word}s seem shuffled: most match another {word} of the "
            f"source, and not their own. For example, {examples}. Check whether the names or the "
            "values were sorted alone."
        )


def with_misnamings(summary: Summary, findings: tuple[Misnaming, ...], labels: Labels) -> Summary:
    """Returns the summary with these findings. A shift or a shuffle overrules its verdict."""
    findings = tuple(x for x in findings if x.kind != UNMATCHED or summary.source_helps)
    failed = {AXIS_NAMES[x.axis]: False for x in findings if x.is_wholesale}
    texts = [x.message(labels) for x in findings]
    return replace(
        summary,
        source_helps=False if failed else summary.source_helps,
        source_helps_with=summary.source_helps_with | failed,
        misnamed={AXIS_NAMES[x.axis]: x.names(labels) for x in findings if len(x.lines)},
        misnaming=" ".join(x[0].upper() + x[1:] for x in texts),
    )
