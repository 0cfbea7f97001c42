"""A measured gene beside its prediction from the others, at the samples' places."""

from dataclasses import dataclass

import numpy as np

from crossfill._checks import Array
from crossfill._containers import Entries, as_entries
from crossfill._errors import InputError, collected_warnings
from crossfill._fit import fit
from crossfill._fitted import Model, fit_of
from crossfill._inputs.labels import Labels
from crossfill._model.sample import evenly
from crossfill._panel.model import Panel
from crossfill._transform import restore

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


def _from_panel(model: Panel, samples: Array) -> tuple[int, Array]:
    """The panel gene whose expected correlation is the median."""
    predictor, measured = model.estimate.predictor, np.flatnonzero(model.measurements.counts())
    order = np.argsort(model.estimate.account.correlations[predictor.panel[measured]])
    slot = measured[order[len(order) // 2]]
    values = model.measurements.read(samples)
    values[:, slot] = np.nan
    predicted = predictor.of_panel(predictor.standardised(values), np.array([slot]))[:, 0]
    return int(predictor.panel[slot]), restore(predicted) if predictor.logged else predicted


def held_out_gene(model: Model) -> HeldOutGene:
    inner = fit_of(model)
    places = coordinates(inner.labels)
    if places is None:
        raise InputError('this plot needs an AnnData with coordinates, such as obsm["spatial"].')
    rows, cols = inner.measured_lines
    rows = evenly(rows, _MOST_SAMPLES)
    if isinstance(inner, Panel) and inner.axis == 0:
        gene, predicted = _from_panel(inner, rows)
    elif isinstance(inner, Panel) or len(cols) < 2:
        gene, predicted = cols[0], np.full(len(rows), np.nan)  # Nothing can be held out.
    else:
        gene = cols[np.argsort(inner.source.profile.sides[1].spread[cols])[len(cols) // 2]]
        given = as_entries(inner.given)
        others = Entries(given.rows, given.cols, np.where(given.cols == gene, np.nan, given.values))
        with collected_warnings():
            without = fit(model.decomposition, others, method=model.method)
        predicted = without.predict_entries(rows, np.full(len(rows), gene))
    measured = inner.measured_block(rows, np.array([gene]))[:, 0]
    return HeldOutGene(str(inner.labels.cols[gene]), places[rows], measured, predicted)
