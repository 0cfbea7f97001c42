"""Alternates between the model of the rows and the model of what goes unseen."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from crossfill._core.checks import Array
from crossfill._paired.limits.batches import chances_of_loss, find_batches
from crossfill._paired.limits.law import GapLaw, normal_density
from crossfill._paired.limits.rows import RowModel
from crossfill._paired.limits.selection import Evidence, Limit
from crossfill._paired.limits.settings import LimitSettings

_FIRST_STEPS = 4  # Of Gauss and Newton, for a soft limit that is new.
_REVIEW = 3  # The sweep at which the predictions are good enough to choose the kind of limit.
_FEWEST_LOST = 3.0  # A rate of random loss that explains fewer gaps than this is taken for none.
_USUAL_SHARE = 0.25  # Of the entries. The usual number of sweeps serves this many gaps.
_LEAST_SHARE = 1e-3  # Of each part of the errors' law, so that no tail is ruled out.


class Sweeps:
    """Fits a block that has at least as many rows as columns, and values of deviation 1."""

    def __init__(
        self,
        values: Array,
        source: Array,
        components: Array,
        given: Limit | None,
        settings: LimitSettings,
    ) -> None:
        self.values, self.given, self.settings = values, given, settings
        self.model = model = RowModel(values, source, components, settings)
        self.seen = np.flatnonzero(model.seen)
        self.scales = np.array(settings.scales)
        self.shares = 0.1 ** np.abs(np.sign(np.log(self.scales)))
        self.shares /= self.shares.sum()
        self.in_batches, self.rate = np.zeros(len(model.gaps)), 0.0
        self.batches: list[Array] = []
        # Both kinds are kept up, as the predictions may come to favour either.
        self.hard, self.soft = self._starts(None)
        self.limit = self.hard or self.soft

    def _starts(self, axis: int | None) -> tuple[Limit | None, Limit]:
        """Returns a hard limit, unless a seen value rules it out, and a guess at a soft one."""
        softness = float(np.sqrt(np.median(self.model.row_noise))) / 2
        if given := self.given:
            across = None if given.axis is None else 1 - given.axis
            holds = (np.fmin.reduce(self.values, axis=across) >= given.values).all()
            return given if holds else None, replace(given, softness=softness)
        across = None if axis is None else 1 - axis
        lowest = np.atleast_1d(np.fmin.reduce(self.values, axis=across))
        if axis is None:
            some = self.values.flat[self.seen[:: len(self.seen) // self.settings.sample + 1]]
            guess = np.quantile(some, [len(self.model.gaps) / self.values.size / 4])
        else:
            guess = np.where(self.model.seen.all(axis=across), lowest - 3 * softness, lowest)
        return Limit(lowest, 0.0, axis), Limit(guess, softness, axis)

    def _evidence(self, law: GapLaw, whole: bool) -> Evidence:
        """Returns every entry, or an even sample of the seen ones and of the gaps."""
        seen, gaps = (
            slice(None, None, 1 if whole else len(x) // self.settings.sample + 1)
            for x in (self.seen, self.model.gaps)
        )
        at, law = self.seen[seen], replace(law, lost=self.in_batches)[gaps]
        weights = len(self.seen) / len(at), len(self.model.gaps) / len(law.centres)
        gaps_at = self.model.rows[gaps], self.model.cols[gaps]
        return Evidence(
            self.values.flat[at], np.divmod(at, self.values.shape[1]), law, gaps_at, weights
        )

    def _best(
        self, evidence: Evidence, hard: Limit | None, soft: Limit, steps: int
    ) -> tuple[float, Limit, Limit]:
        """Returns the better kind's log-likelihood, that kind, and the improved soft limit."""
        for _ in range(steps):
            soft = evidence.improved(soft, moves=self.given is None)
        kinds = [hard, soft] if hard else [soft]
        scores = [evidence.likelihood(x) for x in kinds]
        scores[-1] -= evidence.weights[0] * np.log(len(evidence.values)) / 2  # The BIC's penalty.
        return max(scores), kinds[int(np.argmax(scores))], soft

    def _fit_limit(self, law: GapLaw, sweep: int) -> None:
        reviews = sweep == _REVIEW and self.given is None and self.settings.own_limits
        evidence = self._evidence(
            law, reviews or (self.given is None and self.limit.axis is not None)
        )
        steps = 1 if sweep else _FIRST_STEPS
        best, self.limit, self.soft = self._best(evidence, self.hard, self.soft, steps)
        long = [k for k in (0, 1) if self.values.shape[1 - k] >= self.settings.fewest_in_line]
        for axis in long if reviews else ():
            hard, soft = self._starts(axis)
            score, limit, soft = self._best(evidence, hard, soft, _FIRST_STEPS)
            # Twice the BIC's penalty, since each entry also serves to predict the others.
            score -= np.log(self.values.shape[1 - axis] + 1) * np.count_nonzero(
                ~self.model.seen.all(axis=1 - axis)
            )
            if score > best:
                best, self.limit, self.hard, self.soft = score, limit, hard, soft
        self.rate = evidence.loss_rate(evidence.under(self.limit).below())

    def _fit_tails(self, predicted: tuple[Array, Array], law: GapLaw) -> None:
        """Updates the shares of the errors' parts, by expectation and maximisation."""
        at = self.seen[:: len(self.seen) // self.settings.sample + 1]
        z = (self.values.flat[at] - predicted[0].flat[at]) / np.sqrt(predicted[1].flat[at])
        z = np.clip(z, -8 * self.scales.max(), 8 * self.scales.max())
        some = law[:: len(law.centres) // self.settings.sample + 1]
        in_seen = normal_density(z / self.scales[:, None]) / self.scales[:, None]
        in_gaps = some.lost + (1 - some.lost) * ndtr(some.parts()[2])
        weights = len(self.seen) / len(at), len(law.centres) / len(some.centres)
        for _ in range(5):
            found = sum(
                w * (x @ (1 / (self.shares @ x)))
                for w, x in zip(weights, (in_seen, in_gaps), strict=True)
            )
            self.shares = np.maximum(self.shares * found / self.values.size, _LEAST_SHARE)
            self.shares /= self.shares.sum()

    def _fit_batches(self, law: GapLaw, searches: bool) -> None:
        model = self.model
        below = np.ones(self.values.shape)
        below.flat[model.gaps] = law.below()
        if searches:
            self.batches = find_batches(~model.seen, below, self.settings)
        chances = self.rate + (1 - self.rate) * below
        self.in_batches = chances_of_loss(~model.seen, chances, self.batches).flat[model.gaps]

    def _law(self, predicted: tuple[Array, Array]) -> GapLaw:
        model = self.model
        return GapLaw(
            centres=predicted[0].flat[model.gaps],
            deviations=np.sqrt(predicted[1].flat[model.gaps]),
            limits=self.limit.at((model.rows, model.cols)),
            lost=self.in_batches + (1 - self.in_batches) * self.rate,
            softness=self.limit.softness,
            scales=self.scales,
            shares=self.shares,
        )

    def run(self) -> GapLaw:
        """Returns the law of each gap, in row-major order."""
        # The more is hidden, the more slowly the sweeps settle.
        hidden = len(self.model.gaps) / self.values.size
        count = int(self.settings.sweeps * np.clip(hidden / _USUAL_SHARE, 1, 2))
        for sweep in range(count + 1):
            predicted = self.model.predict()
            self._fit_limit(self._law(predicted), sweep)
            searches = self.settings.batches and sweep in (1, _REVIEW + 1)
            if searches or self.batches:
                self._fit_batches(self._law(predicted), searches)
            self._fit_tails(predicted, self._law(predicted))
            if sweep < count:
                self.model.update(predicted, *self._law(predicted).moments())
        if self.rate * self.values.size < _FEWEST_LOST:
            self.rate = 0.0
        law = self._law(predicted)
        return replace(law, deviations=law.deviations * np.sqrt(self.model.optimism()))
