"""Decomposes the atlas's panel once, in the smaller of its samples' space and its genes'.

With each gene centred and scaled to unit length, the panel is X = U diag(s) V. Every regression
of a gene y on the panel then follows from its coordinates Uᵀy.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from crossfill._core.checks import Array
from crossfill._core.links import Link
from crossfill._core.machine import require_memory
from crossfill._core.sampling import evenly, evenly_by
from crossfill._panel.algebra import Standardised, gram, product
from crossfill._panel.linear.settings import LinearSettings
from crossfill._panel.linear.units import TargetPanel
from crossfill._panel.moments import Atlas, Moments
from crossfill._panel.replicates import Replicates, are_of_known_groups, find_replicates
from crossfill._panel.settings import ReplicateSettings
from crossfill._storage.base import STRIPE_ENTRIES, Storage, Sweep, as_slice, spans
from crossfill._storage.sparse import Scattered, Sparse

_BYTES_PER_VALUE = 16  # Of the axes, the panel that they come from, and the model made of them.


def _unit_length(
    values: Array, genes: Array, columns: Array | None, moments: Moments, link: Link
) -> Standardised:
    """Returns these genes centred, and scaled to unit length over the atlas. A gap is zero."""
    at = as_slice(genes)
    if columns is not None and isinstance(span := as_slice(columns), slice):
        values, columns = values[:, span], None
    return Standardised(values, moments.means[at], moments.unit_factors[at], link, columns, gap=0)


def _read(
    atlas: Atlas, moments: Moments, samples: Array, panel: Array, genes: Array
) -> tuple[Array, Array]:
    """Returns some samples' values of the panel and of some other genes, at unit length."""
    if atlas.array is None:
        both = np.append(panel, genes)
        values = atlas.raw_block(samples, both)
        columns = np.split(np.arange(len(both)), [len(panel)])
    else:
        values, columns = atlas.array[as_slice(samples)], [panel, genes]
    x, y = (
        _unit_length(values, own, at, moments, atlas.link).array(np.float32)
        for own, at in zip((panel, genes), columns, strict=True)
    )
    return x, y


def _sketch(x: Array, y: Array, samples: int) -> Array:
    """Returns the z-scores of the most variable of the other genes, and of some of the panel."""
    y = y[:, -(2 * ReplicateSettings.genes // 3) :]
    slots = evenly(np.arange(x.shape[1]), ReplicateSettings.genes - y.shape[1])
    return np.hstack([x[:, slots], y]) * np.float32(np.sqrt(samples))


def _replicates(
    atlas: Atlas, moments: Moments, sketch: Array, target: TargetPanel, settings: LinearSettings
) -> Replicates | None:
    """Returns the groups to hold out together, if there are any and the target is not of them."""
    if not (found := find_replicates(sketch, settings.hidden_samples)):
        return None
    slots = evenly(np.flatnonzero(moments.deviations[target.genes]), ReplicateSettings.genes)
    if not len(genes := target.genes[slots]):
        return found
    new, known = (
        np.nan_to_num(moments.standardised(x, genes))
        for x in (
            target.some_values(ReplicateSettings.probes, slots),
            atlas.block(np.arange(moments.samples), genes),
        )
    )
    return None if are_of_known_groups(new, known, found) else found


def _eigen(products: Array, resolution: float) -> tuple[Array, Array]:
    """Returns the eigenvalues above round-off, the largest first, and their vectors."""
    values, vectors = eigh(
        products.astype(np.float32), driver="evd", overwrite_a=True, check_finite=False
    )
    kept = np.flatnonzero(values > resolution * max(values[-1], 0))[::-1]
    return values[kept].astype(float), vectors.T[kept]


def _useful_rank(variances: Array, samples: int, genes: int, tolerance: float) -> int:
    """Returns how many axes of a panel with more genes than samples a new sample can lie along.

    Noise gives each axis about the same variance c, and a new sample shares none of that. Its
    coordinate on an axis of variance v is (v − c) / v times as large as the atlas's own. An axis
    then adds that squared, over the number of samples, as a share of a prediction's error.
    """
    if len(variances) < samples // 2:  # Most axes are round-off, so there is no such noise.
        return len(variances)
    noise = variances[-1] * (1 + np.sqrt(samples / genes)) ** 2
    added = np.maximum(1 - noise / variances, 0) ** 2 / samples
    return max(1, int(np.count_nonzero(np.cumsum(added[::-1]) > tolerance)))


def _tile_projection(tile: Storage, job: tuple[int, Link, Moments, Array, Array]) -> Array:
    """Returns a tile's part of (X projectorᵀ)ᵀ Y, for its panel X and all its genes Y."""
    axis, link, moments, panel, projector = job
    part = Atlas(tile, axis, link)
    samples, genes = map(np.arange, part.shape)
    if isinstance(tile, Sparse) and not isinstance(tile, Scattered):
        basis = np.vstack(
            [
                product(
                    _unit_length(part.raw_block(samples[span], panel), panel, None, moments, link),
                    projector.T,
                    np.float32,
                )
                for span in spans(len(samples), max(1, STRIPE_ENTRIES // len(panel)))
            ]
        ).astype(float)
        sums = tile.linked(link).sweep(Sweep(basis, turned=not axis, want_y=True, want_z=False))[0]
        sums -= np.outer(moments.means, basis.sum(axis=0))
        return (sums.T * moments.unit_factors).astype(np.float32)
    values = part.raw_block(samples, genes)
    basis = product(_unit_length(values, panel, panel, moments, link), projector.T, np.float32)
    return product(
        np.ascontiguousarray(basis.T), _unit_length(values, genes, None, moments, link), np.float32
    )


@dataclass(frozen=True)
class PanelSpectrum:
    """Holds the decomposition, with the coordinates of some other genes and of some samples."""

    atlas: Atlas
    moments: Moments
    panel: Array
    all_variances: Array  # s², the largest first.
    axes: Array  # V, as axes × panel genes, without the last ones if those are only noise.
    genes: Array  # Some genes outside the panel, by rising deviation,
    coordinates: Array  # and Uᵀy for each, as axes × genes.
    hidden_panel: Array  # Some samples' rows of X,
    hidden_genes: Array  # those of the other genes,
    hidden_basis: Array  # and those of U.
    basis: Array | None  # All of U, if the samples' space is the smaller.
    replicates: Replicates | None  # The groups of those samples, if they are hidden together.

    @property
    def independent_samples(self) -> float:
        """Returns the number of the atlas's samples, with a group of replicates counted as one."""
        return self.moments.samples / (self.replicates.mean_size if self.replicates else 1)

    @property
    def variances(self) -> Array:
        """Returns those of the axes that were kept."""
        return self.all_variances[: len(self.axes)]

    @classmethod
    def of(
        cls,
        atlas: Atlas,
        moments: Moments,
        target: TargetPanel,
        others: Array,
        settings: LinearSettings,
    ) -> "PanelSpectrum":
        """Decomposes the panel, and projects some of the `others` on it."""
        panel = target.genes
        samples, size, single = moments.samples, len(panel), np.float32
        rank = min(samples, size)
        require_memory(
            float(_BYTES_PER_VALUE) * rank * (size + atlas.shape[1]), f"a panel of {size:,} genes"
        )
        count = int(np.clip(settings.pattern_values // rank, *settings.pattern_genes))
        genes = evenly_by(moments.deviations, others, count)
        hidden = evenly(np.arange(samples), settings.hidden_samples)
        given = atlas, moments, panel
        if samples < size:
            x, y = _read(atlas, moments, np.arange(samples), panel, genes)
            variances, basis = _eigen(gram(x), settings.resolution)
            rank = _useful_rank(variances, samples, size, settings.tolerance)
            axes = product(basis[:rank] / np.sqrt(variances[:rank, None]), x, single)
            replicates = _replicates(atlas, moments, _sketch(x, y, samples), target, settings)
            rows = as_slice(replicates.samples if replicates else hidden)
            return cls(
                *given,
                variances,
                axes,
                genes,
                product(basis, y, single),
                x[rows],
                y[rows],
                basis.T[rows],
                basis.T,
                replicates,
            )

        products, crossed, parts = np.zeros((size, size)), np.zeros((size, len(genes))), []
        sketches, replicates = [], None
        for span in spans(samples, max(1, STRIPE_ENTRIES // (size + len(genes)))):
            x, y = _read(atlas, moments, np.arange(span.start, span.stop), panel, genes)
            products += gram(x.T)
            crossed += product(x.T, y, single)
            at = hidden[(span.start <= hidden) & (hidden < span.stop)] - span.start
            parts.append((x[at], y[at]))
            if samples <= settings.samples_per_gene * size:
                sketches.append(_sketch(x, y, samples))
        variances, axes = _eigen(products, settings.resolution)
        whitened = axes / np.sqrt(variances, dtype=single)[:, None]
        x, y = (np.vstack(rows) for rows in zip(*parts, strict=True))
        if sketches:
            replicates = _replicates(atlas, moments, np.vstack(sketches), target, settings)
        if replicates:
            x, y = _read(atlas, moments, replicates.samples, panel, genes)
        coordinates = product(whitened, crossed, single)
        return cls(
            *given,
            variances,
            axes,
            genes,
            coordinates,
            x,
            y,
            product(x, whitened.T, single),
            None,
            replicates,
        )

    def project(self, directions: Array) -> Array:
        """Returns directionsᵀ Uᵀy for every gene y, from one pass over the atlas."""
        atlas, genes = self.atlas, np.arange(self.atlas.shape[1])
        if not directions.size:
            return np.zeros((0, len(genes)), np.float32)
        if self.basis is not None and atlas.array is not None:
            values = _unit_length(atlas.array, genes, None, self.moments, atlas.link)
            return product(
                product(directions.T, self.basis.T[: len(directions)], np.float32),
                values,
                np.float32,
            )
        projector = product(directions.T / np.sqrt(self.variances), self.axes, np.float32)
        job = atlas.axis, atlas.link, self.moments, self.panel, projector
        if atlas.array is not None and self.moments.samples * len(projector) <= STRIPE_ENTRIES:
            return _tile_projection(atlas.storage, job)
        return atlas.storage.sum_by(atlas.axis, _tile_projection, job)
