"""Reads the types of an atlas's samples, and tests how well a panel tells them apart."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, some, warn
from crossfill._core.linalg import reciprocal
from crossfill._core.sampling import evenly
from crossfill._data.labels import Labels
from crossfill._data.sections import per_sample
from crossfill._panel.settings import PanelPlanSettings


@dataclass(frozen=True)
class Types:
    """Holds the type of each sample of the atlas."""

    codes: Array  # Each sample's type, or −1 for one that has none.
    names: list[str]
    values: tuple[Any, ...]  # The names as they were given, if they are numbers or text.

    @classmethod
    def of(cls, groups: Any, labels: Labels, axis: int, count: int) -> "Types":
        settings, given = PanelPlanSettings(), per_sample(groups, "groups", labels, axis, count)
        given = given.astype(object).where(given.notna() & (given.astype(str).str.strip() != ""))
        codes, names = given.factorize()
        if missing := np.count_nonzero(codes < 0):
            warn(
                f"{missing:,} samples have no label in groups, and count only for the other genes."
            )
        is_kept = np.bincount(codes[codes >= 0], minlength=len(names)) >= settings.fewest_of_type
        if not 2 <= (kept := np.count_nonzero(is_kept)) <= settings.most_types:
            raise InputError(
                f"groups must name from 2 to {settings.most_types:,} types that have at least "
                f"{settings.fewest_of_type} samples each, but it names {kept:,}: {some(names)}"
            )
        if not is_kept.all():
            warn(
                f"{len(names) - kept:,} types have fewer than {settings.fewest_of_type} samples, "
                "which is too few to find markers by, and were left out: "
                f"{some(names[~is_kept], 10)}"
            )
        renumbered = np.append(np.where(is_kept, np.cumsum(is_kept) - 1, -1), -1)
        values = [x.item() if isinstance(x, np.generic) else x for x in names[is_kept]]
        texts = list(map(str, values))
        is_plain = all(isinstance(x, str | int | float) for x in values)
        return cls(renumbered[codes], texts, tuple(values if is_plain else texts))

    def sampled(self, count: int) -> tuple[Array, Array]:
        """Returns about `count` samples, and how many samples of the atlas each stands for.

        A type gives its share of them, but no fewer than `samples_of_type` if it has so many.
        """
        settings, parts = PanelPlanSettings(), []
        for members in np.split(
            np.argsort(self.codes, kind="stable"), np.cumsum(np.bincount(self.codes + 1))[:-1]
        ):
            wanted = max(count * len(members) // len(self.codes), settings.samples_of_type)
            chosen = evenly(members, wanted)
            parts.append([chosen, np.full(len(chosen), len(members) / max(len(chosen), 1))])
        samples, weights = np.hstack(parts)
        order = np.argsort(samples)
        return samples[order].astype(np.int64), weights[order]

    def labelled(self, count: int) -> Array:
        """Returns about `count` samples that have a type, drawn as in `sampled`."""
        known = np.flatnonzero(self.codes >= 0)
        return known[replace(self, codes=self.codes[known]).sampled(count)[0]]

    def indicators(self, samples: Array) -> Array:
        """Returns samples × types, with 1 where the sample is of the type and 0 elsewhere."""
        return (self.codes[samples, None] == np.arange(len(self.names))).astype(np.float32)


@dataclass(frozen=True)
class Markers:
    """Holds how well each gene marks each type, in tables of types × genes."""

    contrasts: Array  # Welch's t, of the type's samples against all the others.
    detected: Array  # The share of the type's samples that detect the gene.

    @classmethod
    def of(cls, values: Any, indicators: Array) -> "Markers":
        """Returns the tables for `values`, which is a CSR array of samples × genes."""
        sizes = indicators.sum(axis=0, dtype=float)[:, None]
        sums = np.array([(x.T @ indicators).T for x in (values, values.power(2))], float)
        counts = sizes, sizes.sum() - sizes
        moments = [
            x / n
            for x, n in zip((sums, sums.sum(axis=1, keepdims=True) - sums), counts, strict=True)
        ]
        # A type's own few samples can agree by chance, so it is given some of the gene's variance.
        own, others = (np.maximum(squares - means**2, 0) for means, squares in moments)
        means, squares = sums.sum(axis=1) / sizes.sum()
        whole = np.maximum(squares - means**2, 0)
        errors = np.sqrt((own + whole / counts[0]) / counts[0] + others / counts[1])
        detected = ((values != 0).astype(np.float32).T @ indicators).T / sizes
        return cls((moments[0][0] - moments[1][0]) * reciprocal(errors), detected)


def confusions(values: Array, codes: Array, sizes: Array) -> Array:
    """Returns a table of true × predicted types for each size, from that many leading picks.

    Each row sums to 1. `values` is samples × picks. The classifier is a linear discriminant with
    every type equally likely, and each sample is judged by one that was fitted without it.
    """
    settings, count = PanelPlanSettings(), int(codes.max()) + 1
    values = (values - values.mean(axis=0)) * reciprocal(values.std(axis=0))
    folds = np.empty(len(codes), np.int64)
    folds[np.argsort(codes, kind="stable")] = np.arange(len(codes)) % settings.fewest_of_type
    found = np.zeros((len(sizes), count, count))
    for fold in range(settings.fewest_of_type):
        known, hidden = values[folds != fold], folds == fold
        members = np.eye(count)[codes[~hidden]]
        shares = members / members.sum(axis=0)
        means = linalg.inner(shares, known)
        spread = (known - means[codes[~hidden]]) * np.sqrt(shares.sum(axis=1) / count)[:, None]
        covariance = linalg.inner(spread, spread) + settings.type_penalty * np.eye(means.shape[1])
        # The root is triangular, so its first rows whiten the first genes alone.
        root = np.linalg.cholesky(covariance)
        points, centres = (solve_triangular(root, x.T, lower=True) for x in (values[hidden], means))
        scores = np.zeros((len(points.T), count))
        for k, (start, end) in enumerate(zip([0, *sizes], sizes, strict=False)):
            part = centres[start:end]
            scores += points[start:end].T @ part - (part**2).sum(axis=0) / 2
            np.add.at(found[k], (codes[hidden], scores.argmax(axis=1)), 1)
    return found / found.sum(axis=2, keepdims=True)
