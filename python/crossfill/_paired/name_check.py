"""Looks for lines of the target that bear the names of other lines.

A line that fails to resemble its namesake in the source proves nothing, as many true pairs are like
that. So every finding needs another line of the source that it does resemble.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.sampling import evenly
from crossfill._paired.evidence import p_value
from crossfill._paired.misnaming import SHIFT, SHUFFLE, SWAP, UNMATCHED, Misnaming
from crossfill._paired.observations import Observations
from crossfill._paired.resemblance import Patterns
from crossfill._paired.settings import NameSettings
from crossfill._paired.subset import by_spread
from crossfill._paired.validation import PairedHeldOut
from crossfill._source.profile import ROUNDING
from crossfill._source.source import Source
from crossfill._stats.settings import EvidenceSettings

_MAD_TO_DEVIATION = 1.4826


def _informative(source: Source, observed: Observations, axis: int) -> Array:
    """Returns the slots of the lines that are measured most fully, from the most variable down."""
    order, counts = by_spread(source, axis, observed.lines[axis]), observed.counts(axis)
    return order[2 * counts[order] >= counts.max()]


def _own_lead(table: Array) -> float:
    """Returns by how many standard errors the diagonal's mean exceeds that of a square table."""
    return float((table.diagonal().mean() - table.mean()) * len(table) ** 0.5 / (table.std() or 1))


def _confirmed(
    names: Array, partners: Array, suspects: Array, is_plain: Array, settings: NameSettings
) -> Array:
    """Marks the suspects that bear one another out, or whose case is plain without that.

    Misnamed lines have one another's names, in rings or in chains. Lines that are merely alike, as
    the genes of one pathway are, point anywhere, and link up only now and then.
    """
    linked = suspects & (np.isin(partners, names[suspects]) | np.isin(names, partners[suspects]))
    if linked.sum() < max(settings.fewest_chained, settings.chained * suspects.sum()):
        while (loose := linked & ~np.isin(partners, names[linked])).any():
            linked &= ~loose
    found = linked | (suspects & is_plain)
    return found & (found.sum() >= settings.confirmed * suspects.sum())


@dataclass(eq=False)
class _Axis:
    """Compares measured lines of one axis with the source's, on a sample of the lines across."""

    held_out: PairedHeldOut
    observed: Observations
    axis: int
    settings: NameSettings
    sign: float = 1.0  # It is −1 if the target falls where the source rises.

    @cached_property
    def _ranked(self) -> Array:
        return _informative(self.held_out.subset.source, self.observed, 1 - self.axis)

    def _across(self, observed: Observations, lines: int) -> Array:
        count = max(self.settings.entries // lines, self.settings.least_sample)
        if observed is self.observed:
            return np.sort(self._ranked[:count])
        return np.sort(_informative(self.held_out.subset.source, observed, 1 - self.axis)[:count])

    def _target(self, observed: Observations, slots: Array, across: Array) -> tuple[Array, Array]:
        """Returns those of these slots that have enough values, and the values."""
        values = observed.grid(across, slots).T if self.axis else observed.grid(slots, across)
        enough = np.count_nonzero(~np.isnan(values), axis=1) >= self.settings.fewest_across
        return (slots, values) if enough.all() else (slots[enough], values[enough])

    def _entries(self, lines: Array, across: Array) -> Array:
        source, across = self.held_out.subset.source, self.observed.lines[1 - self.axis][across]
        block = source.block(across, lines).T if self.axis else source.block(lines, across)
        return np.clip(block, *source.sane)

    def _source(self, lines: Array, across: Array) -> Patterns:
        block = self._entries(lines, across)
        return Patterns.of(block if self.sign > 0 else -block)

    def glance(self) -> Array | None:
        """Returns how some lines resemble the source's of those names, or None if too few can.

        It also finds the sign. A complete block's tuning subset has the source's entries, so they
        are not read again.
        """
        subset, settings = self.held_out.subset, self.settings
        is_block = self.observed.gaps is None
        observed = subset.observed if is_block else self.observed
        slots = evenly(np.arange(observed.shape[self.axis]), settings.glance)
        across = self._across(observed, settings.probes)
        slots, values = self._target(observed, slots, across)
        if len(slots) < settings.fewest_lines:
            return None
        if is_block:
            block = subset.source_block(*((across, slots) if self.axis else (slots, across)))
            block = np.clip(block.T if self.axis else block, *subset.source.sane)
        else:
            block = self._entries(observed.lines[self.axis][slots], across)
        table = Patterns.of(values).against(Patterns.of(block))
        if abs(lead := _own_lead(table)) > settings.own_lead:
            self.sign = np.sign(lead)
        else:  # The average line is the same under any names.
            levels = (
                np.nansum(x / (linalg.peak(np.nan_to_num(x)) or 1), axis=0) for x in (values, block)
            )
            ours, theirs = (x - x.mean() for x in levels)
            bar = settings.opposed * np.linalg.norm(ours) * np.linalg.norm(theirs)
            self.sign = -1.0 if ours @ theirs < bar else 1.0
        return table * self.sign

    @cached_property
    def _sample(self) -> tuple[Array, Patterns, Array]:
        """Returns the positions of the measured lines, their patterns, and the slots across."""
        slots = evenly(np.arange(self.observed.shape[self.axis]), self.settings.most_lines)
        across = self._across(self.observed, len(slots))
        slots, values = self._target(self.observed, slots, across)
        return self.observed.lines[self.axis][slots], Patterns.of(values), across

    @cached_property
    def _candidates(self) -> tuple[Array, Patterns, Array]:
        """Returns the lines that may be partners, their patterns, and where the namesakes are.

        Unmeasured lines are among them if the axis is short.
        """
        lines, _, across = self._sample
        length = self.held_out.subset.source.shape[self.axis]
        is_short = length * len(across) <= self.settings.candidate_entries
        found = np.arange(length) if is_short else lines
        return found, self._source(found, across), np.searchsorted(found, lines)

    def _is_explained(self, slots: Array, partners: Array, trusted: Array) -> Array:
        """Says which lines a regression on the trusted lines predicts better as they are named.

        The target may be a linear map of the source, which turns some lines into likenesses of
        others. This is ridge regression from a source line's pattern to the target line's.
        """
        (_, ours, _), (_, theirs, own) = self._sample, self._candidates
        known = theirs.values[own[trusted]].astype(float)
        ridge = known @ known.T + self.settings.penalty * np.eye(len(known))
        mapped = np.linalg.solve(ridge, ours.values[trusted])
        named, renamed = (
            ours[slots].beside(Patterns(x / (np.linalg.norm(x, axis=1)[:, None] + ROUNDING), None))
            for x in (theirs.values[k] @ known.T @ mapped for k in (own[slots], partners))
        )
        return named >= renamed

    def swaps(self, recognised: float) -> Misnaming | None:
        """Finds lines that match another as well as most lines match their own."""
        if len(self._sample[0]) < self.settings.fewest_lines:
            return None
        (lines, ours, _), (candidates, theirs, own) = self._sample, self._candidates
        settings, named = self.settings, ours.beside(theirs[own])
        slots = np.sort(np.argsort(named, kind="stable")[: settings.probes])
        table = ours[slots].against(theirs)
        partners, best = table.argmax(axis=1), table.max(axis=1)
        trusted = np.setdiff1d(np.arange(len(lines)), slots[partners != own[slots]])
        if len(trusted) < settings.fewest_trusted:
            return None
        typical = np.median(named[trusted])
        scatter = _MAD_TO_DEVIATION * np.median(np.abs(named[trusted] - typical))
        counts = np.count_nonzero(ours.values[slots], axis=1).clip(1)
        chance, named = np.maximum(table.std(axis=1), counts**-0.5), named[slots]
        found = (named < typical - settings.odd * scatter) & (best > settings.match * typical)
        found &= best - named > settings.lead * chance
        # A line that one strong contrast dominates resembles a crowd, and no partner in it.
        crowd = np.sort(table, axis=1)[:, -1 - min(settings.crowd, table.shape[1] - 1)]
        found &= best - crowd > settings.crowd_lead * chance
        if not found.any():
            return None
        found[found] = ours.against(theirs[partners[found]]).argmax(axis=0) == slots[found]
        # A line that resembles little still bears out a firm suspect by pointing back at it.
        firm = found & (best > settings.lone_match * typical)
        returns = (own[slots, None] == partners[firm]) & (partners[:, None] == own[slots[firm]])
        found |= returns.any(axis=1) & (best - named > settings.return_lead * chance)
        is_plain = (
            (recognised >= settings.lone_recognised)
            & ~np.isin(partners, own)
            & (best - np.partition(table, -2, axis=1)[:, -2] > settings.lone_lead * chance)
            & (best > settings.lone_match * typical)
            & (named < min(typical - settings.lone_odd * scatter, settings.lone_own * typical))
        )
        found = _confirmed(own[slots], partners, found, is_plain, settings)
        slots, partners, trusted = slots[found], partners[found], evenly(trusted, settings.probes)
        if not len(slots) or self._is_explained(slots, partners, trusted).mean() > 0.5:
            return None
        return Misnaming(self.axis, SWAP, lines[slots], candidates[partners])

    def shift(self, orders: list[Array]) -> Misnaming | None:
        """Finds a step, along one of these orders of lines, at which the lines match best."""
        settings, measured = self.settings, self.observed.lines[self.axis]
        middle = max(len(measured) - settings.glance, 0) // 2  # Neighbours share their candidates.
        slots = np.arange(len(measured))[middle : middle + settings.glance]
        across = self._across(self.observed, settings.probes)
        slots, values = self._target(self.observed, slots, across)
        if len(slots) < settings.fewest_lines:
            return None
        lines, steps = measured[slots], np.arange(-settings.reach, settings.reach + 1)
        steps = steps[np.argsort(np.abs(steps), kind="stable")]
        places = [_places(x, lines) for x in orders]
        partners = np.vstack(
            [x[(at + steps[:, None]) % len(x)] for x, at in zip(orders, places, strict=True)]
        )
        candidates, at = np.unique(partners, return_inverse=True)
        table = Patterns.of(values).against(self._source(candidates, across))
        matches = table[np.arange(len(lines)), at.reshape(partners.shape)]
        best = int(matches.mean(axis=1).argmax())
        lead = (matches[best] - matches[0]) / (table.std() or np.inf)
        is_best = np.mean(matches[best] == matches.max(axis=0))
        if lead.mean() * np.sqrt(len(lead) / 2) < settings.shift_lead or is_best < settings.shifted:
            return None
        step = int(steps[best % len(steps)])
        shown = np.flatnonzero(lead > 0)
        return Misnaming(self.axis, SHIFT, lines[shown], partners[best, shown], step)

    def shuffle(self) -> Misnaming | None:
        """Finds that the lines pair off with other lines far more neatly than chance allows.

        Either too many pairs are each other's best match, as half are by chance, or a line's best
        match stands far clear of its second.
        """
        if len(self._sample[0]) < self.settings.fewest_lines:
            return None
        (lines, ours, _), (candidates, theirs, own) = self._sample, self._candidates
        settings, slots = self.settings, evenly(np.arange(len(lines)), self.settings.probes)
        table = ours[slots].against(theirs)
        ranked, partners = np.sort(table, axis=1), table.argmax(axis=1)
        margins = (ranked[:, -1] - ranked[:, -2]) / (ranked[:, :-1].std(axis=1) + ROUNDING)
        is_clear = np.median(margins) > settings.margin + settings.margin_slack / np.sqrt(
            len(slots)
        )
        if not is_clear:
            partners = own[table[:, own].argmax(axis=1)]
        mutual = ours.against(theirs[partners]).argmax(axis=0) == slots
        excess = (mutual.sum() - len(slots) / 2) / np.sqrt(len(slots) / 8)
        wrong = mutual & (partners != own[slots])
        if not (is_clear or excess > settings.mutual_excess) or wrong.mean() < 0.5:
            return None
        return Misnaming(self.axis, SHUFFLE, lines[slots[wrong]], candidates[partners[wrong]])


def _orders(length: int, measured: Array, given: Array) -> list[Array]:
    """Returns the distinct orders in which the lines may have been listed when names slipped."""
    listed = given[np.sort(np.unique(given, return_index=True)[1])]
    found = [listed[np.isin(listed, measured)]]
    for order in (measured, np.arange(length)):
        if not any(np.array_equal(order, x) for x in found):
            found.append(order)
    return found


def _places(order: Array, lines: Array) -> Array:
    """Returns where each line comes in this order. One that it lacks gets a neighbour's place."""
    ranks = np.argsort(order)
    return ranks[np.searchsorted(order, lines, sorter=ranks).clip(max=len(order) - 1)]


def _with_step(finding: Misnaming, orders: list[Array], settings: NameSettings) -> Misnaming:
    """Returns the finding with the step from a line to its partner, if most have the same one."""
    most, step = 0, 0
    for order in orders:
        steps = _places(order, finding.partners) - _places(order, finding.lines)
        steps = (steps + len(order) // 2) % len(order) - len(order) // 2
        values, counts = np.unique(steps[np.isin(finding.partners, order)], return_counts=True)
        if counts.max(initial=0) > most:
            most, step = counts.max(), int(values[counts.argmax()])
    if most < settings.fewest_shifted or 2 * most <= len(finding.lines):
        return finding
    return replace(finding, shift=step, kind=SWAP if finding.kind == SWAP else SHIFT)


def _finding(lines: _Axis, given: Array) -> Misnaming | None:
    held_out, axis, settings = lines.held_out, lines.axis, lines.settings
    if (table := lines.glance()) is None:
        return None

    def orders() -> list[Array]:
        return _orders(held_out.subset.source.shape[axis], lines.observed.lines[axis], given)

    recognised = float(np.mean(table.argmax(axis=1) == np.arange(len(table))))
    if recognised >= settings.least_recognised and (found := lines.swaps(recognised)):
        return _with_step(found, orders(), settings)
    if recognised >= settings.mostly or not (gain := held_out.gain(axis)) < settings.shift_gain:
        return None
    if found := lines.shift(orders()):
        return found
    if gain < settings.shuffle_gain and (found := lines.shuffle()):
        return _with_step(found, orders(), settings)
    # An axis with new lines has its own verdict.
    is_doubtful = gain < settings.unmatched_gain and _own_lead(table) < settings.own_lead
    if (
        is_doubtful
        and len(table) >= settings.fewest_unmatched
        and not held_out.unmeasured[axis].any()
    ):
        test, none = EvidenceSettings(), np.zeros(0, np.int64)
        if p_value(held_out.subset, axis, test) > test.false_alarm:
            return Misnaming(axis, UNMATCHED, none, none)
    return None


def misnamings(
    held_out: PairedHeldOut, observed: Observations, given: tuple[Array, Array]
) -> tuple[Misnaming, ...]:
    """Returns what seems wrong with the names on each axis. `given` has the target's own order."""
    axes = (0, 1) if held_out.subset.source.storage else ()
    each = (_finding(_Axis(held_out, observed, k, NameSettings()), given[k]) for k in axes)
    found = [x for x in each if x]
    # Once one axis is out of order, the lines of the other cannot be judged.
    return tuple([x for x in found if x.is_wholesale] or found)
