"""Maps a measured gene, and its prediction from the others, at the samples' coordinates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crossfill._api.model import Model, fit_of
from crossfill._core.blas import serial_blas
from crossfill._core.checks import Array
from crossfill._core.display import literal
from crossfill._core.errors import InputError
from crossfill._core.sampling import evenly
from crossfill._stats.fitted import Fitted
from crossfill._stats.scores import correlations

_MOST_SAMPLES = 30_000  # More points only hide each other.
_INK = 40_000  # Square points of all the dots together, which about fill a figure.
_MOST_MARKERS = 2_000  # More dots are so small that an image shows them as well.
_POINTS_PER_INCH = 72
QUALITIES = {"good": 0.95, "middling": 0.5, "poor": 0.1}  # Quantiles of the measured genes.
_EMBEDDINGS = ("spatial", "X_spatial")
_COLUMNS = (("x", "y"), ("x_centroid", "y_centroid"), ("center_x", "center_y"))


@dataclass
class HeldOutGene:
    """Holds a gene's measurements, and what the other genes predict for it, at each place."""

    name: str
    places: Array
    measured: Array
    predicted: Array
    correlation: float  # Of the two. That of counts is on the scale of log(1 + x), as promises are.


def coordinates(fit: Fitted) -> Array | None:
    """Returns two coordinates for each row, or None if there are none.

    They are those that the fit used, or else an AnnData's own, from its obsm or its obs.
    """
    labels = fit.labels
    obs = labels.annotations[0] if labels.annotations else {}
    found = [fit.places, *(labels.embeddings[0].get(name) for name in _EMBEDDINGS)]
    found += [obs[list(names)] for names in _COLUMNS if all(name in obs for name in names)]
    arrays = (np.asarray(x) for x in found if x is not None)
    usable = (x for x in arrays if x.ndim == 2 and x.shape[1] > 1 and x.dtype.kind in "iuf")
    return next((x[:, :2] for x in usable), None)


@serial_blas
def held_out_gene(model: Model, quantile: float) -> HeldOutGene:
    """Returns the measured gene at this quantile, from the worst predicted to the best."""
    inner = fit_of(model)
    places = coordinates(inner)
    if places is None:
        raise InputError('this plot needs an AnnData with coordinates, such as obsm["spatial"].')
    rows = evenly(inner.mapped_rows, _MOST_SAMPLES)
    gene, predicted = inner.hidden_column(rows, quantile)
    measured = inner.measured_block(rows, np.array([gene]))[:, 0]
    name = gene if inner.labels.cols is None else inner.labels.cols[gene]
    headline, both = inner.headline(), np.array([predicted, measured])
    both = np.log1p(both) if headline.counts or headline.transform else both
    found = correlations(both[0, :, None], both[1, :, None])[0]
    return HeldOutGene(str(name), places[rows], measured, predicted, float(found))


def dots_image(places: Array, values: Array, size: float, ax: Any) -> tuple[Array, list[float]]:
    """Returns an image of dots with these values, the highest on top, and its extent.

    The dots have `size` square points, and the pixels are about those that the axes will have.
    """
    low, high = places.min(axis=0), places.max(axis=0)
    radius = np.sqrt(size) / 2 * ax.figure.dpi / _POINTS_PER_INCH
    reach = int(radius) + 1
    pixel = np.max((high - low) / (ax.bbox.size - 2 * reach - 1)) or 1.0
    x, y = np.rint((places - low) / pixel).astype(np.intp).T + reach
    image = np.full((y.max() + reach + 1, x.max() + reach + 1), np.nan)
    down, across = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    inside = np.hypot(down, across) <= radius
    np.fmax.at(image, (y[:, None] + down[inside], x[:, None] + across[inside]), values[:, None])
    start = low - (reach + 0.5) * pixel
    end = start + pixel * np.array(image.shape[::-1])
    return image, [start[0], end[0], start[1], end[1]]


def _draw(places: Array, values: Array, colours: Any, title: str, ax: Any, as_image: bool) -> Any:
    """Draws the values at their places, with the highest on top."""
    size = np.clip(_INK / len(values), 1, 40)
    style, is_placed = {"norm": colours, "cmap": "magma_r"}, np.isfinite(places).all(axis=1)
    if as_image and np.count_nonzero(is_placed) > _MOST_MARKERS:
        from matplotlib.cm import ScalarMappable

        # The bar comes first, since it takes some of the axes' room.
        ax.figure.colorbar(scale := ScalarMappable(**style), ax=ax, shrink=0.8)
        image, extent = dots_image(places[is_placed].astype(float), values[is_placed], size, ax)
        pixels = np.zeros((*image.shape, 4), np.uint8)
        pixels[~np.isnan(image)] = scale.to_rgba(image[~np.isnan(image)], bytes=True)
        ax.imshow(pixels, origin="lower", extent=extent, interpolation="nearest")
    else:
        order = np.argsort(np.nan_to_num(values, nan=-np.inf), kind="stable")
        points = ax.scatter(*places[order].T, c=values[order], s=size, linewidths=0, **style)
        ax.figure.colorbar(points, ax=ax, shrink=0.8)
    ax.set(aspect="equal", xticks=[], yticks=[], title=title)
    return ax


def draw_map(gene: HeldOutGene, show: str, ax: Any, as_image: bool = False) -> Any:
    """Draws the "measured" values or the "predicted" ones, on a scale of colour that they share."""
    from matplotlib.colors import PowerNorm

    both = [x[np.isfinite(x)] for x in (gene.measured, gene.predicted)]
    both = [x for x in both if len(x)] or [np.arange(2.0)]
    ends = np.array([np.percentile(x, [1, 99]) for x in both])
    low, high = ends[:, 0].min(), ends[:, 1].max()
    high = high if high > low else max(x.max(initial=low + 1) for x in both)
    # Counts are mostly small, and a root spreads those over the colours.
    colours = PowerNorm(0.5 if low == 0 else 1, low, high, clip=True)
    values = gene.measured if show == "measured" else gene.predicted
    return _draw(gene.places, values, colours, f"{literal(gene.name)}, {show}", ax, as_image)


def draw_novelty(fit: Fitted, novelty: Array, ax: Any) -> Any:
    """Draws a map of the samples' novelty, or a histogram if they have no coordinates."""
    from matplotlib.colors import Normalize

    if fit.new or (places := coordinates(fit)) is None:
        ax.hist(novelty, np.linspace(0, 1, 41))
        ax.set(xlim=(0, 1), xlabel="Novelty", ylabel="Samples", title="How unlike the atlas")
        return ax
    rows = evenly(fit.mapped_rows, _MOST_SAMPLES)
    colours = Normalize(*np.nanquantile(novelty, [0.25, 1]))  # Any platform adds some to all.
    return _draw(places[rows], novelty[rows], colours, "Novelty", ax, False)
