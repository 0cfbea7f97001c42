"""Finds places that restart in each field of view, and the slide's own in their stead."""

import re
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import warn

_FIELD = re.compile(r"(fov|field[ ._]?of[ ._]?view)s?([ ._]?(id|labels?|name|number))?", re.I)
_SLIDE_KEY = re.compile(r"spatial_fov|(.*_)?global(_.*)?", re.I)  # As squidpy and spatialdata-io.
_SLIDE_COLUMNS = (
    ("CenterX_global_px", "CenterY_global_px"),
    ("x_global_px", "y_global_px"),
    ("x_slide_mm", "y_slide_mm"),
)
_MIDDLE = (0.1, 0.9)  # Quantiles of a field's places. No neighbour's centre lies between them.
_FEWEST_CELLS = 10  # A smaller field shows no extent.


def _overlap(places: Array, fields: Array, sections: list[Array]) -> bool:
    """Says whether most fields have their centres within the largest field of their section."""
    import pandas as pd

    inside: list[bool] = []
    is_usable = np.isfinite(places[:, :2]).all(axis=1) & (fields >= 0)
    for members in sections:
        rows = members[is_usable[members]]
        sizes = np.bincount(fields[rows], minlength=1)
        if sizes.max() >= _FEWEST_CELLS:
            low, high = np.quantile(places[rows[fields[rows] == sizes.argmax()], :2], _MIDDLE, 0)
            centres = pd.DataFrame(places[rows, :2]).groupby(fields[rows]).median()
            others = centres.drop(index=sizes.argmax()).to_numpy()
            inside += ((low <= others) & (others <= high)).all(axis=1).tolist()
    return 2 * sum(inside) > len(inside)


def _rivals(embeddings: Any, notes: Any, shape: tuple[int, ...]) -> dict[str, Array]:
    """Returns the other places that a target keeps under a name for the slide's."""
    found = {f'obsm["{x}"]': y for x, y in embeddings.items() if _SLIDE_KEY.fullmatch(str(x))}
    found |= {f"obs[{list(x)}]": notes[list(x)] for x in _SLIDE_COLUMNS if {*x} <= {*notes}}
    arrays = {name: np.asarray(x) for name, x in found.items()}
    return {
        name: x.astype(float)
        for name, x in arrays.items()
        if x.dtype.kind in "iuf" and x.shape in ((shape[0], 2), (shape[0], 3))
    }


def on_the_slide(
    places: Array, embeddings: Any, notes: Any, sections: list[Array], is_chosen: bool
) -> Array | None:
    """Returns these places, unless the fields of view overlap in them.

    Then it returns the slide's, or None if the target lacks them. Places that the user chose are
    kept, with a warning.
    """
    column = next((x for x in notes if _FIELD.fullmatch(str(x))), None)
    if column is None:
        for name, rival in ({} if is_chosen else _rivals(embeddings, notes, places.shape)).items():
            if not np.array_equal(rival, places, equal_nan=True):
                warn(
                    f'obsm["spatial"] was used, but the target also has {name}. If the former '
                    "restarts in each field of view, give the latter as coordinates=."
                )
        return places
    fields = notes[[column]].iloc[:, 0].factorize()[0]
    if not _overlap(places, fields, sections):
        return places
    fact = f"the fields of view in {column!r} overlap in "
    advice = f"Give the slide's places as coordinates=, or batch={column!r} if each is a section."
    if is_chosen:
        warn(f"{fact}the coordinates, so cells of different fields pass for neighbours. {advice}")
        return places
    for name, rival in _rivals(embeddings, notes, places.shape).items():
        if not _overlap(rival, fields, sections):
            warn(f'{fact}obsm["spatial"], so the slide\'s places in {name} were used.')
            return rival
    warn(f'{fact}obsm["spatial"], so it was not used. {advice}')
    return None
