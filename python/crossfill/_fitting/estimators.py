"""The two methods of `fit`."""

from dataclasses import dataclass

import numpy as np

from crossfill import _linalg
from crossfill._checks import Array
from crossfill._errors import warn
from crossfill._fitting import least_squares
from crossfill._fitting.holdout import Cells, Sample, Split
from crossfill._fitting.layered import Layered
from crossfill._fitting.surface import Surface, Term
from crossfill._fitting.validation import Validation
from crossfill._inputs.containers import Block, Entries
from crossfill._runtime import serial_blas
from crossfill._spectral.decomposition import Decomposition


@dataclass
class Estimate:
    surface: Surface
    description: str
    core: Array | None = None
    determined: int = 0
    validation: Validation | None = None


def _core_term(parts: Decomposition, core: Array) -> Term:
    return Term(parts.row_features, _linalg.outer(parts.col_features, core))


@serial_blas
def _solve_and_warn(u: Array, v: Array, target: Block | Entries) -> tuple[Array, int]:
    solution = least_squares.solve(u, v, target)
    for doubt in least_squares.doubts(u, v, solution):
        warn(doubt)
    return solution.core, solution.determined


def fit_least_squares(parts: Decomposition, target: Block | Entries) -> Estimate:
    u, v = parts.row_features, parts.col_features
    core = least_squares.plain_core(u, v, target)
    core, determined = _solve_and_warn(u, v, target) if core is None else (core, core.size)
    return Estimate(Surface([_core_term(parts, core)]), "the paper's core", core, determined)


def _held_out_core(parts: Decomposition, sample: Sample, split: Split) -> tuple[Array, Array]:
    """Least squares' predictions of a split's held-out cells, and their variances over σ²."""
    u, v = parts.row_features[sample.positions[0]], parts.col_features[sample.positions[1]]
    train, test = sample.cells.take(split.train), sample.cells.take(split.test)
    solution = least_squares.solve(u, v, _entries(train))
    i, j = test.at
    a, b = (margin.leverages(x) for margin, x in zip(solution.margins, (u, v), strict=True))
    variance = (a[i] + 1e-150) * (b[j] + 1e-150) * solution.noise_scale
    if solution.determined < np.prod([margin.whiten.shape[1] for margin in solution.margins]):
        variance[:] = np.inf
    return _linalg.row_dots(u, v, i, j, core=solution.core), variance


def _entries(cells: Cells) -> Entries:
    return Entries(*cells.at, cells.values, cells.weights)


def validate_least_squares(parts: Decomposition, target: Entries) -> Validation:
    tuning, splits = Sample.of(parts, target).thinned(parts)
    predictions = [_held_out_core(parts, tuning, split)[0] for split in splits]
    return Validation.of(parts, tuning, splits, predictions)


def _paper_share(
    parts: Decomposition,
    sample: Sample,
    tuning: Sample,
    splits: list[Split],
    held_out: list[Array],
    offset: float,
) -> tuple[float, Array, bool]:
    """How much of plain least squares to blend in, its core, and whether that went untested.

    Where the paper's model is true no penalty can improve on it, and this gives it all the weight.
    `held_out` is updated to the blend. `offset` is that of the rescaled source.
    """
    u, v = parts.row_features[sample.positions[0]], parts.col_features[sample.positions[1]]
    solution = least_squares.solve(u, v, _entries(sample.cells))
    if solution.determined < solution.core.size:
        return 0.0, solution.core, False
    agreement = size = error = rival = tested = total = 0.0
    changes, misses = [], [np.zeros(0)]
    for split, layered in zip(splits, held_out, strict=True):
        paper, variance = _held_out_core(parts, tuning, split)
        truth, judged = tuning.cells.values[split.test], np.isfinite(variance)
        weights = tuning.cells.weights[split.test] / (1 + variance) ** 2
        changes.append(change := np.where(judged, paper - layered, 0))
        agreement += weights @ (change * (truth - layered))
        size += weights @ change**2
        error += weights @ (truth - paper) ** 2
        rival += weights @ (truth - layered) ** 2
        misses.append(truth - layered)
        tested += weights[judged] @ variance[judged]
        total += weights.sum()
    # The mean variance over the whole matrix, as the features are orthonormal.
    overall = solution.noise_scale / np.prod(parts.shape, dtype=float)
    overall *= np.prod([np.vdot(margin.whiten, margin.whiten) for margin in solution.margins])
    exact = parts._is_exact
    if total < 1e-3:  # Every line is essential, so holding one out says nothing.
        # But the paper's model has no offset, so a plain one rules it out.
        missed = np.concatenate(misses)
        taken = bool(exact and overall < 10 and offset**2 * len(missed) <= 9 * missed @ missed)
        return float(taken), solution.core, taken
    # For an exactly low-rank source it has the benefit of the doubt: two standard errors, with each
    # cell counted about three times.
    if exact and (size - agreement) ** 2 < 12 * size * min(error, rival) / total:
        agreement = size
    risk = size + error * max(0, overall - 2 * tested / total)
    share = float(np.clip(agreement / risk, 0, 1)) if risk > 1e-26 * total else 1.0
    share = 1.0 if share > 1 - 1e-9 else share
    for layered, change in zip(held_out, changes, strict=True):
        layered += share * change
    return share, solution.core, False


@serial_blas
def fit_auto(parts: Decomposition, target: Entries) -> Estimate:
    sample = Sample.of(parts, target)
    tuning, splits = sample.thinned(parts)
    layered = Layered(parts._profile, sample, parts._distinct)
    held_out = layered.fit(sample.cells, tuning.cells, splits)
    share, core, untested = 0.0, None, False
    if parts._distinct:
        offset = layered.line[0] - layered.line[1] * parts._profile.mean
        share, core, untested = _paper_share(parts, sample, tuning, splits, held_out, offset)
    surface, names = Surface(), []
    if share < 1:
        surface, names = layered.surface((1 - share) * sample.unit), layered.names()
    if share > 0 and core is not None:
        surface.terms.append(_core_term(parts, core * (share * sample.unit)))
        names.append(f"the paper's core ({share:.0%})")
    validation = Validation.of(parts, tuning, splits, held_out)
    if untested:
        validation.source_helps, validation.errors[:, 0] = None, np.nan
    return Estimate(surface, " + ".join(names), validation=validation)
