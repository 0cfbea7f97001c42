"""Fits the default method to a target whose gaps lie below a detection limit.

The gaps are estimated first, by a model of their own. The default method is then fitted to the
filled block, which serves the lines that were never measured.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from crossfill._core import linalg
from crossfill._core.checks import Array, Range
from crossfill._core.display import number
from crossfill._core.errors import InputError, collected_warnings, size_text, warn
from crossfill._core.machine import require_memory
from crossfill._paired import screening
from crossfill._paired.default import fit_default
from crossfill._paired.estimate import Estimate
from crossfill._paired.limits.law import GapLaw
from crossfill._paired.limits.option import read_limit
from crossfill._paired.limits.selection import Limit
from crossfill._paired.limits.settings import LimitSettings
from crossfill._paired.limits.sweeps import Sweeps
from crossfill._paired.limits.tail import STRAIGHT, fit_bend, with_soft_limit
from crossfill._paired.limits.unseen import Unseen
from crossfill._paired.observations import Observations
from crossfill._paired.settings import Settings
from crossfill._paired.trend import fit_line
from crossfill._source.source import Source

_ENTRY_BYTES = 250  # At the peak, for each entry of the measured block.
_FEWEST_LINES, _FEWEST_VALUES = 3, 30  # Fewer cannot tell a row's level from its noise.
_NODES = 7  # Of Gauss and Hermite's rule, for the moments of a bent and bounded law.
_MOSTLY_RANDOM = 0.9  # With this share of the gaps lost at random, the limit explains nothing.


def _check(seen: Observations, given: Limit | None) -> None:
    if min(seen.shape) < _FEWEST_LINES or len(seen) < _FEWEST_VALUES or not np.ptp(seen.values):
        raise InputError(
            f"detection_limit= needs {_FEWEST_VALUES} values that vary, in {_FEWEST_LINES} rows "
            f"and columns or more, but the target has {len(seen):,} in {size_text(seen.shape)}. "
            "Measure more, or leave it out."
        )
    if given and (share := np.mean(seen.values < given.at(seen.at))) > 0.5:
        raise InputError(
            f"{share:.0%} of the measured values lie below detection_limit. Give it in the "
            'target\'s own units, before any transform, or use "auto".'
        )
    require_memory(
        float(_ENTRY_BYTES) * seen.shape[0] * seen.shape[1],
        f"a detection limit in {size_text(seen.shape)} measured lines",
        "Fit fewer of the lines at a time.",
    )


def _gap_law(
    source: Source,
    lines: tuple[Array, Array],
    blocks: tuple[Array, Array],
    given: Limit | None,
    settings: LimitSettings,
) -> tuple[GapLaw, Limit]:
    """Returns the gaps' law in row-major order, and the limit, given the target and the source.

    The longer axis serves as the rows.
    """
    turned = int(len(lines[0]) < len(lines[1]))

    def oriented(limit: Limit) -> Limit:
        return limit if limit.axis is None else replace(limit, axis=limit.axis ^ turned)

    values, entries = (np.ascontiguousarray(x.T if turned else x) for x in blocks)
    components = source.spectrum.bases[turned][lines[turned], : settings.components]
    sweeps = Sweeps(values, entries, components, given and oriented(given), settings)
    law = sweeps.run()
    if turned:
        law = law[np.argsort(sweeps.model.cols, kind="stable")]
    return law, oriented(sweeps.limit)


def _rival_errors(values: Array, entries: Array, means: Array, variances: Array) -> Array:
    """Returns the errors that the rescaled source and plain means should have in the gaps."""
    gaps = np.isnan(values)
    offset, slope = fit_line(entries[~gaps], values[~gaps])
    by_row = np.nanmean(values, axis=1, keepdims=True)
    guesses = offset + slope * entries[gaps], (by_row + np.nanmean(values - by_row, axis=0))[gaps]
    return np.sqrt([np.mean((x - means) ** 2 + variances) for x in guesses])


def _described(source: Source, limit: Limit, unit: float, random: float) -> str:
    kind = "soft" if limit.softness else "hard"
    if limit.axis is None:
        where = f"of {number(float(source.link.inverse(limit.values * unit)[0]))}"
    else:
        where = f"for each {('row', 'column')[limit.axis]}"
    rest = f", but for about {random:.0%} of them" if random >= 0.005 else ""
    return f"gaps lie below a {kind} limit {where}{rest}"


def _completed(seen: Observations, gaps: Array, means: Array, draws: Array) -> Observations:
    """Returns the filled block. Held-out errors are taken on the draws, as means are too smooth."""

    def filled(in_seen: Array | float, in_gaps: Array | float) -> Array:
        out = np.empty(gaps.size)
        out[~gaps.ravel()], out[gaps.ravel()] = in_seen, in_gaps
        return out

    singles, each = seen.singles or (seen.values, 1.0)
    weights = None if seen.weights is None else filled(seen.weights, 1.0)
    singly = filled(singles, draws), filled(each, 1.0)
    return Observations(seen.lines, filled(seen.values, means), None, weights, singly)


def fit_with_limit(
    source: Source,
    measured: Observations,
    bounds: Range | None,
    option: Any,
    settings: LimitSettings,
) -> tuple[Estimate, Unseen | None]:
    """Returns the estimate and the gaps, if there are any inside the measured lines."""
    seen = screening.without_wild(source, measured, Settings())
    given = read_limit(option, source, seen.lines)
    if seen.gaps is None:
        return fit_default(source, seen, bounds, Settings()), None
    _check(seen, given)
    bounds = bounds or screening.default_bounds(source, seen)
    peak = linalg.peak(seen.values)
    unit = linalg.power_of_two(float(np.std(seen.values / peak)) * peak)
    values = seen.grid(*map(np.arange, seen.shape)) / unit
    gaps, entries = np.isnan(values), np.zeros(seen.shape)
    if source.storage:
        entries = np.clip(source.block(*seen.lines), *source.sane, dtype=np.float64)
        entries /= linalg.peak(entries) or 1.0
    given = given and replace(given, values=given.values / unit)
    law, limit = _gap_law(source, seen.lines, (values, entries), given, settings)

    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    weights /= weights.sum()
    levels = np.random.default_rng(source.seed).random(len(law.centres))
    straight, bend = law.quantiles([*ndtr(nodes), levels]), STRAIGHT
    if not np.ptp(limit.values):  # Lines with limits of their own have no histogram in common.
        anchor = limit.values[0] - limit.softness
        bend = fit_bend(np.append(values[~gaps], straight[-1]), anchor, settings)
        if limit.softness:
            draws = straight[-1][law.lost < law.below()]  # Of the gaps that are not random.
            bend = with_soft_limit(bend, values[~gaps], draws, limit.values[0], limit.softness)
    both = [np.clip(x, bounds[0] / unit, bounds[1] / unit) for x in (straight, bend(straight))]
    centres = [weights @ x[:-1] for x in both]
    spreads = [weights @ (x[:-1] - c) ** 2 for x, c in zip(both, centres, strict=True)]
    means, variances = centres[1], np.sqrt(spreads[0] * spreads[1])

    with collected_warnings():  # A deep gap would pass for a wild value.
        completed = _completed(seen, gaps, means * unit, both[1][-1] * unit)
        estimate = fit_default(source, completed, bounds, Settings())
    random = float(np.mean(law.lost / (law.lost + (1 - law.lost) * law.below())))
    if random > _MOSTLY_RANDOM:
        warn(
            f"about {random:.0%} of the gaps look random, not below the limit, and are filled as "
            "such. Check the units of detection_limit, or leave it out."
        )
    estimate.description += f"; {_described(source, limit, unit, random)}"
    rows, cols = (x[at] for x, at in zip(seen.lines, np.nonzero(gaps), strict=True))
    # A wild value was left out of the fit, but is no gap.
    at = np.isnan(measured.lookup(rows, cols)) if seen is not measured else np.ones(len(rows), bool)
    rivals = _rival_errors(values, entries, means, variances) * unit
    errors = np.sqrt(variances[at]) * unit
    unseen = Unseen(rows[at], cols[at], means[at] * unit, errors, rivals, law[at], bend, unit)
    return estimate, unseen if at.any() else None
