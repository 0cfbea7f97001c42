"""What held-out rows and columns say about a fit."""

from dataclasses import dataclass

import numpy as np

from crossfill._checks import Array
from crossfill._fitting.calibration import Calibration, Misses
from crossfill._fitting.holdout import Cells, Region, Sample, Split
from crossfill._fitting.layers import fit_line
from crossfill._spectral.decomposition import Decomposition


@dataclass
class Validation:
    # Root mean squared error by region, for the model, the rescaled source and plain means.
    errors: Array
    source_helps: bool | None  # None if nothing could be held out.
    calibration: Calibration
    examples: Array  # Some held-out cells: their regions, measurements and predictions.

    @classmethod
    def of(
        cls, parts: Decomposition, sample: Sample, splits: list[Split], predictions: list[Array]
    ) -> "Validation":
        errors, verdicts, misses = np.full((len(Region), 3), np.nan), [], {}
        examples = [np.zeros((3, 0))]
        for region in Region:
            chosen = [k for k, split in enumerate(splits) if split.region == region]
            if not chosen:
                continue
            test = sample.cells.take(np.concatenate([splits[k].test for k in chosen]))
            ours = np.concatenate([predictions[k] for k in chosen])
            line, grand, own = np.hstack([_rivals(sample.cells, splits[k]) for k in chosen])
            # Means get the same benefit of shrinkage as the model.
            means = grand + own * np.clip(own @ (test.values - grand) / (own @ own + 1e-300), 0, 1)
            squares = (np.array([ours, line, means]) - test.values) ** 2
            errors[region] = (
                np.sqrt(np.average(squares, axis=1, weights=test.weights)) * sample.unit
            )
            if region != Region.GAPS and squares[2].max() > 1e-26:
                verdicts.append(_clearly_lower(np.sqrt(squares[0]), np.sqrt(squares[2]), test))
                verdicts.append(_clearly_lower(squares[0], squares[2], test))
            shown = np.array(
                [np.full(len(ours), region), test.values * sample.unit, ours * sample.unit]
            )
            examples.append(shown[:, :: len(ours) // 500 + 1])
            misses[region] = _misses(sample, test, ours, parts.shape[1])
        if parts._source is None:
            errors[:, 1] = np.nan
        calibration = Calibration.of(parts._profile, sample.positions, misses, sample.unit)
        # Of a line that neither matrix has data for, no more is known than the means.
        for axis, empty in enumerate((parts.empty_rows, parts.empty_cols)):
            ours, _, plain = errors[1 + axis]
            if plain > ours > 0:
                calibration.scales[axis][empty[calibration.unmeasured[axis][empty]]] *= plain / ours
        return cls(errors, any(verdicts) if verdicts else None, calibration, np.hstack(examples))


def _rivals(cells: Cells, split: Split) -> Array:
    """The rescaled source, the grand mean, and what the row's and column's own means add to it."""
    train, test = cells.take(split.train), cells.take(split.test)
    offset, slope = fit_line(train.source, train.values, 0)
    grand = train.values.mean()
    rest, own = train.values - grand, np.zeros(len(test.values))
    for seen, wanted, every in zip(train.at, test.at, cells.at, strict=True):
        size = every.max() + 1
        means = np.bincount(seen, rest, size) / np.maximum(np.bincount(seen, minlength=size), 1)
        rest, own = rest - means[seen], own + means[wanted]
    return np.array([offset + slope * test.source, np.full(len(own), grand), own])


def _clearly_lower(ours: Array, theirs: Array, cells: Cells) -> bool:
    """By a third; or by 1% and two standard errors, taken over whole rows and whole columns."""
    gain, total = (theirs - ours) * cells.weights, theirs @ cells.weights
    variance = max((np.bincount(at, gain - gain.mean()) ** 2).sum() for at in cells.at)
    return bool(gain.sum() > min(total / 3, max(0.01 * total, 2 * np.sqrt(variance))))


def _misses(sample: Sample, test: Cells, predictions: Array, width: int) -> Misses:
    """The error of each single measurement, as if it had the median weight."""
    rows, cols = (lines[at] for lines, at in zip(sample.positions, test.at, strict=True))
    given = sample.target
    if len(given.values) > sample.distinct or given.weights is not None:
        keys, wanted = rows * width + cols, given.rows * width + given.cols
        order = np.argsort(keys)
        cell = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
        hit = keys[cell] == wanted
        errors = given.values[hit] / sample.unit - predictions[cell[hit]]
        if given.weights is not None:
            errors *= np.sqrt(given.weights[hit] / np.median(given.weights))
        return Misses((given.rows[hit], given.cols[hit]), np.abs(errors))
    return Misses((rows, cols), np.abs(test.values - predictions))
