"""Chooses a matrix's lines by their labels, and puts the labels back on results."""

from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from crossfill._core import checks
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, optional, some
from crossfill._data.gene_matching import match_genes
from crossfill._data.gene_names import GeneNames, gene_names

AXES = ("row", "column")


@dataclass(frozen=True, eq=False)
class Labels:
    """Holds a pandas Index for each axis, or None for an unlabelled source."""

    rows: Any = None
    cols: Any = None
    annotations: tuple[Any, Any] | None = None  # An AnnData's obs and var,
    # and its obsm and varm.
    embeddings: tuple[dict[str, Any], dict[str, Any]] = field(default_factory=lambda: ({}, {}))
    dims: tuple[Any, ...] = ()  # xarray's names for the axes.
    # What else an AnnData says of its rows: its obsp, and its uns.
    graphs: dict[str, Any] = field(default_factory=dict)
    extras: dict[str, Any] = field(default_factory=dict)

    def keep(self, axis: int, positions: Array | None) -> "Labels":
        if self.rows is None or positions is None:
            return self
        if len(positions) == len(self[axis]) and (positions == np.arange(len(positions))).all():
            return self
        if axis:
            return replace(self.turned().keep(0, positions).turned(), graphs=self.graphs)
        notes = self.annotations and (self.annotations[0].iloc[positions], self.annotations[1])
        kept = {name: getattr(x, "iloc", x)[positions] for name, x in self.embeddings[0].items()}
        graphs = {name: x[positions][:, positions] for name, x in self.graphs.items()}
        embeddings = kept, self.embeddings[1]
        return Labels(
            self.rows[positions], self.cols, notes, embeddings, self.dims, graphs, self.extras
        )

    def turned(self) -> "Labels":
        notes = self.annotations and self.annotations[::-1]
        return Labels(
            self.cols, self.rows, notes, self.embeddings[::-1], self.dims[::-1], {}, self.extras
        )

    def with_samples(self, axis: int, target: "Labels", count: int, measured: Array) -> "Labels":
        """Returns labels for the target's `count` samples and these genes, marking the measured."""
        if axis:
            return self.turned().with_samples(0, target.turned(), count, measured).turned()
        if self.rows is None and target.rows is None:
            return self
        import pandas as pd

        samples = pd.RangeIndex(count) if target.rows is None else target.rows
        genes = pd.RangeIndex(len(measured)) if self.cols is None else self.cols
        if not (self.annotations or target.annotations):
            return Labels(samples, genes, dims=self.dims)
        obs = target.annotations[0] if target.annotations else pd.DataFrame(index=_as_text(samples))
        var = self.annotations[1] if self.annotations else pd.DataFrame(index=_as_text(genes))
        embeddings = target.embeddings[0], self.embeddings[1]
        notes = obs, _with_columns(var, {"measured": measured})
        return Labels(obs.index, var.index, notes, embeddings, (), target.graphs, target.extras)

    def noted(self, axis: int, columns: dict[str, Array]) -> "Labels":
        """Returns the labels with more columns in this axis's annotations, if there are any."""
        if not self.annotations:
            return self
        notes = list(self.annotations)
        notes[axis] = _with_columns(notes[axis], columns)
        return replace(self, annotations=(notes[0], notes[1]))

    def annotated(self, values: Any) -> Any:
        """Returns an AnnData of these values, which shares nothing with the labels."""
        assert self.annotations
        obs, var = (notes.copy() for notes in self.annotations)
        obsm, varm = ({name: x.copy() for name, x in own.items()} for own in self.embeddings)
        others = {"obsp": deepcopy(self.graphs), "uns": deepcopy(self.extras)}
        return optional("anndata", "formats").AnnData(
            values, obs, var, obsm=obsm, varm=varm, **others
        )

    def __getitem__(self, axis: int) -> Any:
        return (self.rows, self.cols)[axis]

    def at(self, axis: int, positions: Array | None) -> Any:
        index = self[axis]
        return index if index is None or positions is None else index[positions]

    def name(self, axis: int, positions: Array, most: int = 1) -> str:
        """Names the first of these lines, for a message."""
        shown = positions if self[axis] is None else self[axis][positions[: most + 1]]
        return f"{AXES[axis]} {some(shown[:1])}" if most == 1 else some(shown, most)

    def describe(self, rows: Array, cols: Array) -> str:
        """Says where the first of these entries is, for a message."""
        return f"{self.name(0, rows)}, {self.name(1, cols)}"

    def find(self, axis: int, wanted: list[Any]) -> Array:
        """Returns each wanted label's position or −1. A gene may go by identifier or by symbol."""
        import pandas as pd

        index = self[axis]
        found = positions_of(index, wanted)
        if (
            not index.is_unique
            and (doubtful := index.duplicated(keep=False)[found] & (found >= 0)).any()
        ):
            raise InputError(
                f"several {AXES[axis]}s are labelled {some(index[found[doubtful]].unique())}. Give "
                "positions, or make the labels unique."
            )
        if index.dtype.kind == "M":  # A date may be given as ISO text, which has one reading.
            spelt = positions_of(index.map(plain), list(map(plain, wanted)))
            found = np.where(found < 0, spelt, found)
        if len(left := np.flatnonzero(found < 0)) and (ours := self.names(axis)).tells_more:
            texts = pd.Index([str(wanted[k]) for k in left], dtype=object)
            match = match_genes(ours, gene_names(texts), exclusive=False, any_case=False)
            match.refuse_doubts()
            found[left] = match.found
        return found

    def names(self, axis: int) -> GeneNames:
        """Returns the identifier, the symbol and the kind of each line on a labelled axis."""
        return gene_names(self[axis], self.annotations[axis] if self.annotations else None)

    def select(
        self, axis: int, length: int, positions: Any, labels: Any, name: str
    ) -> Array | None:
        """Returns the positions that an argument gives, or that its twin gives as labels."""
        word, index = AXES[axis], self[axis]
        if labels is None:
            return None if positions is None else checks.positions(positions, length, word, name)
        if positions is not None:
            raise InputError(f"give {name} as positions or as labels, not both.")
        if index is None:
            raise InputError(f"the source has no {word} labels; give positions through {name}.")
        if isinstance(labels, str) or not np.iterable(labels):
            raise InputError(f"{word} labels must come as a list, not {some([labels])}.")
        wanted = list(labels)
        found = self.find(axis, wanted)
        if (found < 0).any():
            absent = some(wanted[k] for k in np.flatnonzero(found < 0))
            raise InputError(f"the source has no {word} labelled {absent}; it has {some(index)}")
        return found

    def wrap(self, values: Array, rows: Array | None, cols: Array | None) -> Any:
        if self.rows is None:
            return values
        if self.annotations:
            return self.keep(0, rows).keep(1, cols).annotated(values)
        import pandas as pd

        return pd.DataFrame(values, self.at(0, rows), self.at(1, cols), copy=False)


def unused_name(name: str, taken: Any) -> str:
    """Returns the name, with crossfill's own before it as often as it takes to make it new."""
    while name in taken:
        name = f"crossfill_{name}"
    return name


def _with_columns(notes: Any, columns: dict[str, Array]) -> Any:
    """Returns the annotations with more columns, none of which replaces one of the user's."""
    return notes.assign(**{unused_name(name, notes): x for name, x in columns.items()})


def _as_text(index: Any) -> Any:
    return index.to_flat_index().map(str)


def plain(label: Any) -> str:
    """Returns a label without its case, its spaces or its type."""
    return str(label).strip().casefold().removesuffix(" 00:00:00")


def positions_of(index: Any, wanted: Any) -> Array:
    """Returns each wanted label's position, or −1.

    The look-up in pandas would also parse dates and look inside intervals.
    """
    is_alike = getattr(wanted, "dtype", None) == index.dtype and index.nlevels == 1
    if not index.is_unique:  # A repeated label stands for its first line.
        firsts = np.append(np.flatnonzero(~index.duplicated()), -1)
        return firsts[positions_of(index[firsts[:-1]], wanted)]
    if is_alike and (index.dtype.kind in "iufM" or index.inferred_type == "string"):
        return index.get_indexer(wanted)
    if index.inferred_type in ("string", "integer") and len(wanted):
        return index.astype(object).get_indexer(np.fromiter(wanted, object, len(wanted)))
    places = {label: k for k, label in enumerate(index)}
    return np.array([places.get(label, -1) for label in wanted], np.int64)
