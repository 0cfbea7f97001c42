"""Finds the groups of an atlas's samples that the linear model holds out together."""

import numpy as np

from crossfill._core.checks import Array
from crossfill._panel.settings import ReplicateSettings
from crossfill.reference.common import evenly

_SETTINGS = ReplicateSettings()
_ROUNDING = 1e-3  # A smaller distance is round-off.


def _cosines(new: Array, known: Array) -> Array:
    """Returns those of what the known samples' leading patterns leave of each side's z-scores."""
    sides = [np.clip(x, -_SETTINGS.largest_score, _SETTINGS.largest_score) for x in (new, known)]
    probes = evenly(sides[1], _SETTINGS.probes)
    count = min(_SETTINGS.patterns, min(probes.shape) // _SETTINGS.lines_per_pattern)
    patterns = np.linalg.svd(probes, full_matrices=False)[2][:count]
    sides = [x - x @ patterns.T @ patterns for x in sides]
    new, known = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in sides)
    return new @ known.T


def find_groups(atlas: Array, panel: Array, values: Array) -> Array:
    """Returns each sample's group. `values` are the target's samples × the panel."""
    means, deviations, alone = atlas.mean(axis=0), atlas.std(axis=0), np.arange(len(atlas))
    z, others = (atlas - means) / deviations, np.delete(np.arange(atlas.shape[1]), panel)
    others = others[np.argsort(deviations[others])][-(2 * _SETTINGS.genes // 3) :]
    sketch = z[:, np.append(evenly(panel, _SETTINGS.genes - len(others)), others)]
    distances, groups, has_some = 1 - _cosines(sketch, sketch), alone.copy(), alone < 0
    most = min(_SETTINGS.largest_group, len(atlas) // _SETTINGS.fewest_groups)
    bar = min(_SETTINGS.gap, _SETTINGS.chance ** (2 / sketch.shape[1]))
    for sample, row in enumerate(distances):
        order = [k for k in np.argsort(row) if k != sample]
        gaps = [
            k for k in range(1, most) if max(row[order[k - 1]], _ROUNDING) < bar * row[order[k]]
        ]
        if gaps:
            has_some[sample] = True
            groups[np.isin(groups, groups[order[: gaps[-1]]])] = groups[sample]
    is_chain = np.bincount(groups)[groups] > min(2 * _SETTINGS.largest_group, len(atlas) // 2)
    groups = np.where(is_chain, len(atlas) + alone, groups)
    together = (groups[:, None] == groups) & (alone[:, None] != alone)
    if evenly(has_some, _SETTINGS.probes).mean() < _SETTINGS.least_share or not together.any():
        return alone

    # If the target is of the atlas's own groups, nothing is held out together.
    new = np.nan_to_num((evenly(values, _SETTINGS.probes) - means[panel]) / deviations[panel])
    cosines = np.where(alone[:, None] == alone, -1, _cosines(z[:, panel], z[:, panel]))
    within, between = (
        np.median(np.where(x, cosines, -1).max(axis=1)[together.any(axis=1)])
        for x in (together, ~together)
    )
    nearest = np.median(_cosines(new, z[:, panel]).max(axis=1))
    is_known = within > between and nearest > between + _SETTINGS.kinship * (within - between)
    return alone if is_known else groups
