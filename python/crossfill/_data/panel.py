"""Reads a target of new samples, in any form, as its measurements of a panel."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from crossfill._core import checks, linalg
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, size_text, warn
from crossfill._core.machine import require_memory
from crossfill._core.measured import Block, Entries, as_entries, averaged
from crossfill._core.sampling import evenly
from crossfill._data.align import align_genes
from crossfill._data.containers import labelled_target, plain_matrix
from crossfill._data.labels import AXES, Labels, unused_name
from crossfill._data.screening import GLANCE
from crossfill._data.sections import Sections
from crossfill._data.source import as_storage
from crossfill._storage.base import STRIPE_ENTRIES, Storage, as_slice, spans
from crossfill._storage.compressed import compressed, without_zeros
from crossfill._storage.dense import Dense
from crossfill._storage.sparse import Gapped, Sparse

# Measurements up to this many are copied. More stay where they are, and are read as needed.
_COPIED = 1 << 25
_KEPT_UNMATCHED = 1 << 24  # More values than this are no stray gene, and would swell every result.
GLANCE_SAMPLES = 3000  # They fix a gene's mean to 2% of its deviation.
_FEWEST_SEEN = 100  # Samples that show how a gene scatters.


def on_panel(values: Array, slots: Array, size: int) -> Array:
    """Returns samples × a panel of this size, from columns at these slots. It may be `values`.

    Repeats are averaged.
    """
    if np.array_equal(slots, np.arange(size)):
        return values
    sums, counts = np.zeros((2, size, len(values)))
    np.add.at(sums, slots, np.nan_to_num(values.T))
    np.add.at(counts, slots, ~np.isnan(values.T))
    return np.ascontiguousarray((sums / np.where(counts, counts, np.nan)).T)


def _with_gaps(block: Any, sections: Array, absent: Array) -> Array:
    return np.where(absent[sections.ravel()], np.nan, plain_matrix(block, "the target"))


@dataclass(frozen=True, eq=False)
class Measurements:
    """Holds a target's values of the panel's genes, and each sample's section and place."""

    storage: Storage
    axis: int  # Of the samples, in the storage.
    panel: Array  # The source's positions of the measured genes, ascending.
    columns: Array  # The lines of the storage that hold them,
    slots: Array  # and which of the panel each is. A repeat is a replicate.
    labels: Labels  # The target's own.
    sections: Sections
    places: Array | None = None  # Samples × their coordinates.
    absent: Array | None = None  # Sections × columns. It marks zeros that are read as gaps.

    @classmethod
    def of(cls, values: Any, panel: Array, labels: Labels) -> "Measurements":
        """Returns the measurements in samples × panel genes, dense or as `compressed` gives it."""
        each = np.arange(len(panel))
        storage = Dense(values) if isinstance(values, np.ndarray) else Gapped.of(values)
        return cls(storage, 0, panel, each, each, labels, Sections.one(values.shape[0]))

    def __len__(self) -> int:
        return self.storage.shape[self.axis]

    @cached_property
    def ranges(self) -> Array:
        """Returns the least value of each column, and its greatest, as two rows."""
        return self.storage.totals.ranges(1 - self.axis)[:, self.columns]

    @property
    def low(self) -> float:
        return float(self.ranges[0].min())

    @property
    def high(self) -> float:
        return float(self.ranges[1].max())

    @cached_property
    def blank(self) -> Array:
        """Marks the samples that have nothing but zeros and gaps."""
        lows, highs = self.storage.totals.ranges(self.axis)
        return (lows >= 0) & (highs <= 0)

    def block(self, samples: Array) -> Array:
        """Returns these samples × `columns`, in which repeated genes are not yet averaged."""
        if self.axis:
            found = self.storage.block(self.columns, samples).T
        else:
            found = self.storage.block(samples, self.columns)
        if self.absent is None:
            return found
        return _with_gaps(found, self.sections.codes[samples], self.absent)

    def lazy_block(self, samples: Array, most: int) -> Any:
        """Returns `block` as a Dask array, or None if the target is not one.

        A chunk holds up to `most` whole samples.
        """
        if (array := self.storage.lazy) is None:
            return None
        import dask.array as da

        array = (array.T if self.axis else array)[as_slice(samples)]
        array = array.rechunk((min(max(array.chunks[0]), most), -1))
        array = array[:, self.columns].rechunk({1: -1})
        if self.absent is None:
            return array
        codes = da.from_array(self.sections.codes[samples, None], (array.chunks[0], 1))
        return array.map_blocks(_with_gaps, codes, absent=self.absent, meta=np.empty((0, 0)))

    def values(self, samples: Array) -> Array:
        """Returns samples × panel genes with NaN in the gaps, in any type and perhaps as a view."""
        return on_panel(self.block(samples), self.slots, len(self.panel))

    def read(self, samples: Array) -> Array:
        """Returns `values` as a new float64 array."""
        return np.array(self.values(samples), np.float64, order="C")

    def compressed(self, samples: Array) -> Any:
        """Returns `values` as a CSR array without zeros. It may share memory with the target."""
        from scipy.sparse import csr_array, vstack

        if not np.array_equal(self.slots, np.arange(len(self.panel))):
            return vstack([without_zeros(x) for x in self.slabs(samples)], format="csr")
        found = compressed(self.storage, self.axis, samples, self.columns)
        if self.absent is None:
            return found
        return found + csr_array(np.where(self.absent, np.nan, 0))[self.sections.codes[samples]]

    @cached_property
    def peek(self) -> Array:
        """Returns a few evenly spaced samples and genes, which show the kind of values."""
        samples = evenly(np.arange(len(self)), max(_FEWEST_SEEN, GLANCE // len(self.panel)))
        genes = evenly(np.arange(len(self.panel)), GLANCE // _FEWEST_SEEN)
        return np.array(self.values(samples)[:, genes], float)

    def slabs(self, samples: Array) -> Iterator[Array]:
        """Yields what `read` gives for these samples, a few samples at a time."""
        for span in spans(len(samples), max(1, STRIPE_ENTRIES // len(self.panel))):
            yield self.read(samples[span])

    def never_seen(self, samples: Array) -> Array:
        """Marks the genes of which these samples have no value above zero."""
        return np.logical_and.reduce([~(x > 0).any(axis=0) for x in self.slabs(samples)])

    def counts(self) -> Array:
        """Returns how many samples have a value of each gene of the panel."""
        present = self.storage.totals.present(1 - self.axis)[self.columns]
        if self.absent is not None:
            present = np.maximum(present - np.bincount(self.sections.codes) @ self.absent, 0)
        return np.minimum(np.bincount(self.slots, present, len(self.panel)), len(self)).astype(int)

    def on(self, panel: Array) -> "Measurements":
        """Returns the measurements of another panel, with gaps for the genes that this lacks."""
        if np.array_equal(panel, self.panel):
            return self
        kept = np.isin(self.panel[self.slots], panel)
        slots = np.searchsorted(panel, self.panel[self.slots[kept]])
        absent = None if self.absent is None else self.absent[:, kept]
        return replace(self, panel=panel, columns=self.columns[kept], slots=slots, absent=absent)

    def lacking(self, genes: Array) -> "Measurements":
        """Returns the measurements with gaps where this mask of sections × panel genes is true."""
        absent = genes[:, self.slots]
        return replace(self, absent=absent if self.absent is None else absent | self.absent)


def _listed(target: Block | Entries, axis: int, genes: int) -> tuple[Array, Array]:
    """Returns the target as samples × genes, and the genes' positions in the source.

    The samples are those that it names, in ascending order, or all of them if it has a shape.
    """
    length = target.shape[axis] if isinstance(target, Entries) and target.shape else None
    if isinstance(target, Entries) and target.weights is not None and np.ptp(target.weights):
        warn("for new samples, weights only average the repeats of an entry.")
    named = (target.rows, target.cols)
    checks.positions(named[1 - axis], genes, AXES[1 - axis], "the target")
    checks.positions(named[axis], length or 2**62, AXES[axis], "the target")
    if isinstance(target, Block) and (np.diff(named[axis].astype(np.int64)) > 0).all():
        return target.values.T if axis else target.values, named[1 - axis].astype(np.int64)
    samples = np.unique(named[axis]) if length is None else np.arange(length)
    entries = averaged(as_entries(target))
    at = (entries.rows, entries.cols)
    panel, slots = linalg.compact(at[1 - axis], genes)
    require_memory(8.0 * len(samples) * len(panel), "the measured block")
    values = np.full((len(samples), len(panel)), np.nan)
    values[np.searchsorted(samples, at[axis]), slots] = entries.values
    return values, panel


def _located(target: Any, axis: int, genes: int, labels: Labels) -> tuple[Any, int, Array, Labels]:
    """Returns the target's matrix, its axis of samples, its genes' positions, and its labels.

    A position is in the source, and is −1 for a gene that the source lacks.
    """
    if isinstance(target, Block | Entries):
        values, positions = _listed(target, axis, genes)
        return values, 0, positions, Labels()
    matrix, own = labelled_target(target, labels)
    if own.rows is not None:
        positions, turned = align_genes(labels, own, 1 - axis, genes)
        return matrix, axis ^ turned, positions, own.turned() if turned else own
    if hasattr(matrix, "tocoo"):
        raise InputError(
            "a sparse target without labels is ambiguous: its zeros may be measured or not. Put it "
            "in an AnnData whose var_names are the panel."
        )
    if len(shape := np.shape(matrix)) == 2 and shape[1 - axis] != genes:
        raise InputError(
            f"the target is {size_text(shape)} and has no labels, so it needs all the source's "
            f"{genes:,} {AXES[1 - axis]}s, with NaN where not measured. Or give it with cf.Block."
        )
    return matrix, axis, np.arange(genes), own


def _with_unmatched(
    own: Labels, axis: int, storage: Storage, own_axis: int, genes: Array
) -> Labels:
    """Returns an AnnData's labels with these genes, which the atlas lacks, kept in obsm."""
    samples = np.arange(storage.shape[own_axis])
    if not own.annotations or not 0 < len(samples) * len(genes) <= _KEPT_UNMATCHED:
        return own
    import pandas as pd

    values = storage.block(genes, samples).T if own_axis else storage.block(samples, genes)
    table = pd.DataFrame(np.array(values), own[axis], own[1 - axis][genes])
    embeddings = list(own.embeddings)
    embeddings[axis] = embeddings[axis] | {
        unused_name("unmatched", embeddings[axis]): table.loc[:, ~table.columns.duplicated()]
    }
    return replace(own, embeddings=(embeddings[0], embeddings[1]))


def read_panel(target: Any, axis: int, genes: int, labels: Labels) -> Measurements:
    """Returns the target's measurements, aligned to a source whose samples lie along `axis`."""
    matrix, own_axis, positions, own = _located(target, axis, genes, labels)
    nothing = InputError("nothing is measured in the target: it is empty, or every value is NaN.")
    if 0 in np.shape(matrix):
        raise nothing
    storage = as_storage(matrix, "the target")
    totals = storage.totals
    columns = np.flatnonzero((positions >= 0) & ~totals.empty(1 - own_axis))
    if not len(columns):
        raise nothing
    own = _with_unmatched(own, axis, storage, own_axis, np.flatnonzero(positions < 0))
    columns = columns[np.argsort(positions[columns], kind="stable")]
    lows, highs = totals.ranges(1 - own_axis)[:, columns]
    if len(bad := positions[columns[~(np.maximum(-lows, highs) < 1e100)]]):
        where = labels.name(1 - axis, bad)
        raise InputError(f"the target has an infinite value, or one past 1e100, in {where}.")
    panel, slots = np.unique(positions[columns], return_inverse=True)
    found = Measurements(
        storage, own_axis, panel, columns, slots, own, Sections.one(storage.shape[own_axis])
    )
    samples = np.arange(len(found))
    if isinstance(storage, Sparse) and len(storage.held) <= _COPIED:
        return Measurements.of(found.compressed(samples).copy(), panel, own)
    if storage.lazy is None and len(found) * len(panel) <= _COPIED:
        values = found.values(samples)
        kind = np.float32 if values.dtype == np.float32 else np.float64
        return Measurements.of(np.array(values, kind, order="C"), panel, own)
    return found
