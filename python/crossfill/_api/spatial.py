"""A measured gene beside its prediction from the others, at the samples' places."""

from dataclasses import dataclass

import numpy as np

from crossfill._api.model import Model, fit_of
from crossfill._core.blas import serial_blas
from crossfill._core.checks import Array
from crossfill._core.errors import InputError
from crossfill._core.sampling import evenly
from crossfill._data.labels import Labels

_MOST_SAMPLES = 30_000  # More points only hide each other.
_EMBEDDINGS = ("spatial", "X_spatial")
_COLUMNS = (("x", "y"), ("x_centroid", "y_centroid"), ("center_x", "center_y"))


@dataclass
class HeldOutGene:
    name: str
    places: Array
    measured: Array
    predicted: Array


def coordinates(labels: Labels) -> Array | None:
    """Of an AnnData's rows, from its obsm or its obs."""
    obs = labels.annotations[0] if labels.annotations else {}
    found = [labels.embeddings[0].get(name) for name in _EMBEDDINGS]
    found += [obs[list(names)] for names in _COLUMNS if all(name in obs for name in names)]
    arrays = (np.asarray(x) for x in found if x is not None)
    usable = (x for x in arrays if x.ndim == 2 and x.shape[1] > 1 and x.dtype.kind in "iuf")
    return next((x[:, :2] for x in usable), None)


@serial_blas
def held_out_gene(model: Model) -> HeldOutGene:
    inner = fit_of(model)
    places = coordinates(inner.labels)
    if places is None:
        raise InputError('this plot needs an AnnData with coordinates, such as obsm["spatial"].')
    rows = evenly(inner.measured_lines[0], _MOST_SAMPLES)
    gene, predicted = inner.hidden_column(rows)
    measured = inner.measured_block(rows, np.array([gene]))[:, 0]
    return HeldOutGene(str(inner.labels.cols[gene]), places[rows], measured, predicted)
