"""A source's labels: matching a target's to them, and putting them back on results."""

import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from crossfill import _checks
from crossfill._checks import Array
from crossfill._errors import InputError, optional, some, warn
from crossfill._machine import require_memory

AXES = ("row", "column")


def is_instance(value: Any, module: str, name: str) -> bool:
    """isinstance, without importing a package that the caller never used."""
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)


def frame_values(frame: Any, name: str) -> Array:
    """A DataFrame's numbers, copied only if its columns differ in type."""
    dtypes = set(frame.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in dtypes):
        return _checks.numeric(frame.to_numpy(), name, 2)
    values = np.empty(frame.shape)
    for j, (label, column) in enumerate(frame.items()):
        cells = column.astype(object).where(column.notna(), None).to_numpy()
        values[:, j] = _checks.numeric(cells, f"{name}'s column {some([label])}", 1)
    return values


def labelled(matrix: Any, name: str) -> tuple[Any, "Labels"]:
    """Takes the labels off a DataFrame or an AnnData. Anything else has none."""
    if is_instance(matrix, "pandas", "DataFrame"):
        return frame_values(matrix, name), Labels(matrix.index, matrix.columns)
    if is_instance(matrix, "anndata", "AnnData"):
        if matrix.X is None:
            raise InputError(f"{name} has no X. Its layers are {some(matrix.layers, 10)}.")
        notes = (matrix.obs.copy(), matrix.var.copy())
        embeddings = dict(matrix.obsm), dict(matrix.varm)
        return matrix.X, Labels(matrix.obs_names, matrix.var_names, notes, embeddings)
    return matrix, Labels()


def plain_matrix(matrix: Any, name: str) -> Array:
    """A matrix's numbers, dense and in memory. What a sparse one leaves out is zero."""
    values = labelled(matrix, name)[0]
    if not isinstance(values, np.ndarray) and hasattr(values, "shape"):
        require_memory(8.0 * np.prod(values.shape, dtype=float), f"{name}, as a dense matrix,")
        values = values.to_memory() if hasattr(values, "to_memory") else values
        values = values.toarray() if hasattr(values, "toarray") else values
    return _checks.numeric(values, name, 2)


@dataclass(frozen=True, eq=False)
class Labels:
    """A pandas Index for each axis, or None for an unlabelled source."""

    rows: Any = None
    cols: Any = None
    annotations: tuple[Any, Any] | None = None  # An AnnData's obs and var,
    # and its obsm and varm.
    embeddings: tuple[dict[str, Any], dict[str, Any]] = field(default_factory=lambda: ({}, {}))

    def keep(self, axis: int, positions: Array | None) -> "Labels":
        if self.rows is None or positions is None:
            return self
        if axis:
            return self.turned().keep(0, positions).turned()
        notes = self.annotations and (self.annotations[0].iloc[positions], self.annotations[1])
        kept = {name: getattr(x, "iloc", x)[positions] for name, x in self.embeddings[0].items()}
        return Labels(self.rows[positions], self.cols, notes, (kept, self.embeddings[1]))

    def turned(self) -> "Labels":
        notes = self.annotations and self.annotations[::-1]
        return Labels(self.cols, self.rows, notes, self.embeddings[::-1])

    def with_samples(self, axis: int, target: "Labels", count: int, measured: Array) -> "Labels":
        """The target's `count` samples beside these genes, with a mark on the measured ones."""
        if axis:
            return self.turned().with_samples(0, target.turned(), count, measured).turned()
        if self.rows is None and target.rows is None:
            return self
        import pandas as pd

        samples = pd.RangeIndex(count) if target.rows is None else target.rows
        genes = pd.RangeIndex(len(measured)) if self.cols is None else self.cols
        if not (self.annotations or target.annotations):
            return Labels(samples, genes)
        obs = target.annotations[0] if target.annotations else pd.DataFrame(index=_as_text(samples))
        var = self.annotations[1] if self.annotations else pd.DataFrame(index=_as_text(genes))
        embeddings = target.embeddings[0], self.embeddings[1]
        return Labels(obs.index, var.index, (obs, var.assign(measured=measured)), embeddings)

    def annotated(self, values: Any) -> Any:
        """An AnnData of these values, which shares nothing with the labels."""
        assert self.annotations
        obs, var = (notes.copy() for notes in self.annotations)
        obsm, varm = ({name: x.copy() for name, x in own.items()} for own in self.embeddings)
        return optional("anndata", "formats").AnnData(values, obs, var, obsm=obsm, varm=varm)

    def __getitem__(self, axis: int) -> Any:
        return (self.rows, self.cols)[axis]

    def at(self, axis: int, positions: Array | None) -> Any:
        index = self[axis]
        return index if index is None or positions is None else index[positions]

    def name(self, axis: int, positions: Array, most: int = 1) -> str:
        """The first of these lines, for a message."""
        shown = positions if self[axis] is None else self[axis][positions[: most + 1]]
        return f"{AXES[axis]} {some(shown[:1])}" if most == 1 else some(shown, most)

    def describe(self, rows: Array, cols: Array) -> str:
        """Where the first of these entries is, for a message."""
        return f"{self.name(0, rows)}, {self.name(1, cols)}"

    def select(
        self, axis: int, length: int, positions: Any, labels: Any, name: str
    ) -> Array | None:
        """Positions from an argument that takes them, or from its twin that takes labels."""
        word, index = AXES[axis], self[axis]
        if labels is None:
            return None if positions is None else _checks.positions(positions, length, word, name)
        if positions is not None:
            raise InputError(f"give {name} as positions or as labels, not both.")
        if index is None:
            raise InputError(f"the source has no {word} labels; give positions through {name}.")
        if isinstance(labels, str) or not np.iterable(labels):
            raise InputError(f"{word} labels must come as a list, not {some([labels])}.")
        wanted = list(labels)
        found = index.get_indexer(wanted) if wanted else np.zeros(0, np.int64)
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


def _as_text(index: Any) -> Any:
    return index.to_flat_index().map(str)


def _plain(label: Any) -> str:
    return str(label).strip().casefold()


def _match(index: Any, wanted: Any) -> tuple[Array, Array]:
    """Each wanted label's position or -1, and whether only its case, spaces or type differed."""
    found = np.full(len(wanted), -1)
    if index.nlevels == wanted.nlevels:
        found = index.get_indexer(wanted)
    missing = found < 0
    if missing.any():
        taken = set(found.tolist())
        plain: dict[str, int] = {}
        for position, label in enumerate(index):
            key = _plain(label)
            plain[key] = -1 if key in plain or position in taken else position
        found[missing] = [plain.get(_plain(label), -1) for label in wanted[missing]]
        # Two spellings that claim one label may be two different things.
        claims: dict[int, set[Any]] = {}
        for position, label in zip(found[missing].tolist(), wanted[missing], strict=True):
            claims.setdefault(position, set()).add(label)
        found[np.isin(found, [at for at, spellings in claims.items() if len(spellings) > 1])] = -1
    return found, missing & (found >= 0)


def _positional(wanted: Any, length: int, word: str) -> Array:
    """With no source labels, a table's labels can only be positions, or be ignored."""
    if all(isinstance(label, str) and label.isdecimal() and len(label) < 11 for label in wanted):
        wanted = wanted.astype(np.int64)  # As positions come back from a file.
    if wanted.dtype.kind in "iu" and ((wanted >= 0) & (wanted < length)).all():
        if len(wanted) > 1 and (wanted == np.arange(1, len(wanted) + 1)).all():
            warn(
                f"the target's {word} labels run from 1, but the source has none, so they were "
                "taken as positions, which start at 0."
            )
        return wanted.to_numpy(np.int64)
    if len(wanted) == length:
        return np.arange(length)
    raise InputError(
        f"the target has {len(wanted):,} labelled {word}s ({some(wanted)}), but the source has "
        f"{length:,} without labels. Label the source, or give positions with cf.Block."
    )


def align(source: Labels, target: Labels, shape: tuple[int, int]) -> tuple[Array, Array, bool]:
    """The source position (or -1) of each target row and column, after turning it if need be."""
    if source.rows is None:
        return (
            _positional(target.rows, shape[0], "row"),
            _positional(target.cols, shape[1], "column"),
            False,
        )
    matches = [_match(source[axis], target[axis]) for axis in (0, 1)]
    turned = False
    if any((found < 0).all() for found, _ in matches):
        crossed = [_match(source[axis], target[1 - axis]) for axis in (0, 1)]
        if all((found >= 0).any() for found, _ in crossed):
            warn("the target's rows are the source's columns, so it was transposed.")
            matches, target, turned = crossed, Labels(target.cols, target.rows), True
    for axis, (found, _) in enumerate(matches):
        if (found < 0).all():
            raise _no_match(source, target, axis, bool((matches[1 - axis][0] >= 0).any()))
    for axis, match in enumerate(matches):
        _report(source, target, axis, match, f" {_new_samples(axis)}")
    return matches[0][0], matches[1][0], turned


def _new_samples(axis: int) -> str:
    return f'If these are new samples, pass new="{("rows", "cols")[axis]}".'


def _no_match(source: Labels, target: Labels, axis: int, may_be_new: bool) -> InputError:
    advice = _new_samples(axis) if may_be_new else "Map one to the other first."
    return InputError(
        f"none of the target's {len(target[axis]):,} {AXES[axis]} labels is in the source.\n"
        f"Target has {some(target[axis])}; source has {some(source[axis])}  {advice}"
    )


def _report(
    source: Labels, target: Labels, axis: int, match: tuple[Array, Array], hint: str
) -> None:
    (found, loose), word, wanted = match, AXES[axis], target[axis]
    if loose.any():
        warn(
            f"{loose.sum():,} of the target's {word} labels matched the source's only after "
            f"ignoring case, spaces or type: {some(wanted[loose])} as "
            f"{some(source[axis][found[loose]])}"
        )
    if (absent := found < 0).any():
        warn(
            f"{absent.sum():,} of the target's {len(found):,} {word} labels are not in the "
            f"source, so their values are not used: {some(wanted[absent], 10)}{hint}"
        )


def align_genes(source: Labels, target: Labels, axis: int, length: int) -> tuple[Array, bool]:
    """The same for the genes alone, which lie on this axis of the source."""
    if source.rows is None:
        return _positional(target[axis], length, AXES[axis]), False
    match, turned = _match(source[axis], target[axis]), False
    if (match[0] < 0).all():
        match, turned = _match(source[axis], target[1 - axis]), True
        if (match[0] < 0).all():
            error = _no_match(source, target, axis, False)
            if len(source[1 - axis]) and (_match(source[1 - axis], target[1 - axis])[0] >= 0).any():
                raise InputError(f"{error} `new` names the axis that holds the samples.")
            raise error
        warn("the target's rows are the source's columns, so it was transposed.")
    _report(source, target.turned() if turned else target, axis, match, "")
    return match[0], turned
