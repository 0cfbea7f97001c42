"""What a careful analyst would try on a paired target. The best of them is the one to beat."""

from collections.abc import Iterator

import lightgbm
import numpy as np
from numpy import ndarray as Array
from scipy.spatial.distance import cdist

import crossfill as cf

RANKS = (1, 2, 4, 8, 16)
KERNEL_PENALTIES, KERNEL_RANK, KERNEL_LINES, NUGGET = (0.01, 0.1, 1, 10), 32, 1500, 0.1
TREE_RANK, TREE_CELLS, TREE_ROUNDS = 8, 60_000, 100
TREE_OPTIONS = {"learning_rate": 0.08, "num_leaves": 15, "feature_fraction": 0.6, "verbose": -1}


class Yardsticks:
    def __init__(self, source: Array) -> None:
        self.source = np.nan_to_num(source, nan=np.nanmean(source))
        self.u, self.values, self.v = cf.reference.decompose(self.source, KERNEL_RANK)

    def estimates(self, target: Array, wanted: tuple[Array, Array]) -> Iterator[tuple[str, Array]]:
        """Each yardstick's name, and its predictions of the wanted entries."""
        source, seen, rng = self.source, ~np.isnan(target), np.random.default_rng(0)
        line = np.polyval(np.polyfit(source[seen], target[seen], 1), source)
        yield "source", source[wanted]
        yield "rescaled source", line[wanted]
        for rank in RANKS:
            if rank < min(source.shape):
                yield "least squares", self._least_squares(target, rank, wanted)
                change = self._least_squares(target - source, rank, wanted)
                yield "source + least squares", source[wanted] + change
        for change in self._kernel_ridges(target - line, rng):
            yield "kernel ridge", (line + change)[wanted]
        yield "trees", line[wanted] + self._trees(target - line, wanted, rng)

    def _least_squares(self, target: Array, rank: int, wanted: tuple[Array, Array]) -> Array:
        features = cf.Decomposition.from_features(self.u[:, :rank], self.v[:, :rank])
        return cf.fit(features, target, method="least_squares").predict_entries(*wanted)

    def _kernel_ridges(self, residual: Array, rng: np.random.Generator) -> Iterator[Array]:
        """Kronecker kernel ridge, with an exponential kernel on each axis."""
        lines, spectra, bases, reach = [], [], [], []
        for axis, vectors in enumerate((self.u, self.v)):
            measured = np.flatnonzero(~np.isnan(residual).all(axis=1 - axis))
            lines.append(own := rng.permutation(measured)[:KERNEL_LINES])
            distances = cdist(vectors * self.values, vectors[own] * self.values)
            kernel = np.exp(-distances / np.sqrt(np.median(distances**2) + 1e-12))
            kernel[own, np.arange(len(own))] += NUGGET
            spectrum, basis = np.linalg.eigh(kernel[own])
            spectra.append(spectrum)
            bases.append(basis)
            reach.append(kernel @ basis)
        rotated = bases[0].T @ np.nan_to_num(residual[np.ix_(*lines)]) @ bases[1]
        for penalty in KERNEL_PENALTIES:
            dual = rotated / (np.outer(*spectra) + penalty)
            yield np.linalg.multi_dot([reach[0], dual, reach[1].T])

    def _trees(
        self, residual: Array, wanted: tuple[Array, Array], rng: np.random.Generator
    ) -> Array:
        """LightGBM, untuned, on the source's entry and its lines' features."""
        source, u, v = self.source, self.u[:, :TREE_RANK], self.v[:, :TREE_RANK]
        smooth = u * self.values[:TREE_RANK] @ v.T
        of_rows = np.column_stack([source.mean(axis=1), source.std(axis=1), u])
        of_cols = np.column_stack([source.mean(axis=0), source.std(axis=0), v])

        def covariates(rows: Array, cols: Array) -> Array:
            entry = source[rows, cols]
            centred = entry - of_rows[rows, 0]
            return np.column_stack(
                [entry, smooth[rows, cols], centred, of_rows[rows], of_cols[cols]]
            )

        rows, cols = rng.permutation(np.argwhere(~np.isnan(residual)))[:TREE_CELLS].T
        training = lightgbm.Dataset(covariates(rows, cols), residual[rows, cols])
        return lightgbm.train(TREE_OPTIONS, training, TREE_ROUNDS).predict(covariates(*wanted))
