"""Reads a source a tile at a time, from a file in this process or through Dask."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from crossfill._core import checks
from crossfill._core.checks import Array
from crossfill._core.links import IDENTITY, Link
from crossfill._core.machine import require_memory
from crossfill._core.measured import Entries, averaged
from crossfill._storage.base import STRIPE_ENTRIES, Lines, Storage, Sweep
from crossfill._storage.dense import Dense, dense_stripes
from crossfill._storage.sparse import Scattered, Sparse
from crossfill._storage.totals import LineTotals

# A tile's place in the grid, and a function of its Storage and one argument. Results are added with
# +, which sums arrays and joins lists.
Call: TypeAlias = tuple[tuple[int, int], Callable[[Storage, Any], Any], Any]


def in_memory(tile: Any) -> Storage:
    return (
        Sparse.of(tile) if hasattr(tile, "tocoo") else Dense(checks.numeric(tile, "the source", 2))
    )


def add(*results: Any) -> Any:
    return reduce(lambda a, b: a + b, results)


def _sweep(tile: Storage, job: Sweep) -> Array:
    y, z = tile.sweep(job)
    return z if job.want_z else y


def _totals(tile: Storage, factor: float) -> list[Any]:
    return [tile.line_totals(factor)]


def _entries(tile: Storage, at: tuple[Array, Array]) -> list[Array]:
    return [tile.entries(*at)]


def _block(tile: Storage, at: tuple[Array, Array]) -> list[Array]:
    return [np.array(tile.block(*at))]


def _present(tile: Storage, _: None) -> list[Any]:
    values = tile.block(*map(np.arange, tile.shape))
    i, j = np.nonzero(~np.isnan(values))
    return [(i, j, values[i, j])]


class Tiled(Storage):
    edges: tuple[Array, Array]  # Where the tiles start along each axis, then the axis's length.

    @abstractmethod
    def sums(self, groups: Sequence[Sequence[Call]]) -> list[Any]:
        """Returns, for each group, the sum of its calls' results, taken in a fixed order."""

    def _spans(self, axis: int) -> list[slice]:
        return [slice(*ends) for ends in pairwise(self.edges[axis].tolist())]

    def _everywhere(self, function: Any, argument: Any) -> Iterator[tuple[slice, slice, Any]]:
        rows, cols = self._spans(0), self._spans(1)
        grid = [(i, j) for i in range(len(rows)) for j in range(len(cols))]
        found = self.sums([[(place, function, argument) for place in grid]])[0]
        return ((rows[i], cols[j], x) for (i, j), x in zip(grid, found, strict=True))

    def _product(self, job: Sweep) -> Array:
        """Returns Y = A X, the first product of a sweep."""
        across = [
            replace(job, x=job.x[s], want_y=True, want_z=False) for s in self._spans(1 - job.turned)
        ]
        groups = [
            [((j, i) if job.turned else (i, j), _sweep, part) for j, part in enumerate(across)]
            for i in range(len(self.edges[job.turned]) - 1)
        ]
        return np.vstack(self.sums(groups))

    def sweep(self, job: Sweep) -> tuple[Any, Any]:
        if job.want_y or len(self.edges[not job.turned]) > 2:
            # Tiles that do not hold whole lines are read once for each product.
            y = self._product(job)
            back = Sweep(y * job.factor, not job.turned, single=job.single) if job.want_z else None
            return y if job.want_y else None, self._product(back) if back else None
        places = [(0, i) if job.turned else (i, 0) for i in range(len(self.edges[job.turned]) - 1)]
        return None, self.sums([[(place, _sweep, job) for place in places]])[0]

    def line_totals(self, factor: float) -> tuple[LineTotals, LineTotals]:
        by_row, by_col = map(LineTotals.none, self.shape)
        for rows, cols, found in self._everywhere(_totals, factor):
            by_row.add(rows, found[0])
            by_col.add(cols, found[1])
        return by_row, by_col

    def stripes(self, axis: int) -> Iterator[Storage]:
        return dense_stripes(self, axis)

    def present(self, single: bool) -> tuple[Lines, Lines]:
        count = self.shape[0] * self.shape[1] - self.totals.missing
        require_memory(100.0 * count, f"a source with gaps, whose {count:,} values must be held,")
        found = [
            (i + r.start, j + c.start, x) for r, c, (i, j, x) in self._everywhere(_present, None)
        ]
        rows, cols, values = map(np.concatenate, zip(*found, strict=True))
        observed = averaged(Entries(rows, cols, values))
        return Scattered.from_entries(observed, self.shape).present(single)

    def _locate(self, axis: int, positions: Array) -> tuple[Array, Array]:
        tile = np.searchsorted(self.edges[axis], positions, side="right") - 1
        return tile, positions - self.edges[axis][tile]

    def by_tile(self, axis: int, positions: Array) -> list[tuple[int, Array, Array]]:
        """Returns each tile that has some of the positions, which those are, and where in it."""
        tiles, within = self._locate(axis, positions)
        return [(tiles[at[0]], at, within[at]) for at in _grouped(tiles)]

    def entries(self, rows: Array, cols: Array) -> Array:
        (a, i), (b, j), out = self._locate(0, rows), self._locate(1, cols), np.empty(len(rows))
        if groups := _grouped(a * len(self.edges[1]) + b):
            calls = [((a[k[0]], b[k[0]]), _entries, (i[k], j[k])) for k in groups]
            out[np.concatenate(groups)] = np.concatenate(self.sums([calls])[0])
        return out

    def block(self, rows: Array, cols: Array) -> Array:
        (a, i), (b, j) = self._locate(0, rows), self._locate(1, cols)
        out = np.empty((len(rows), len(cols)))
        if pairs := [(p, q) for p in _grouped(a) for q in _grouped(b)]:
            calls = [((a[p[0]], b[q[0]]), _block, (i[p], j[q])) for p, q in pairs]
            for (p, q), found in zip(pairs, self.sums([calls])[0], strict=True):
                out[np.ix_(p, q)] = found
        return out


def _grouped(keys: Array) -> list[Array]:
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []


class Striped(Tiled):
    """Reads stripes of whole rows, or columns, one at a time in this process."""

    def __init__(
        self, shape: tuple[int, int], dtype: np.dtype[Any], by_rows: bool, density: float = 1.0
    ) -> None:
        self.shape, self.dtype, self.by_rows = shape, dtype, by_rows
        self.last: tuple[Any, Storage] | None = None
        long, other = shape if by_rows else shape[::-1]
        step = max(1, int(STRIPE_ENTRIES / max(other * density, 1)))
        edges = np.append(np.arange(0, long, step), long), np.array([0, other])
        self.edges = edges if by_rows else edges[::-1]

    @abstractmethod
    def stripe(self, rows: slice, cols: slice) -> Any: ...

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"last": None}

    def _tile(self, place: tuple[int, int]) -> Storage:
        rows, cols = (
            slice(*edges[k : k + 2].tolist()) for edges, k in zip(self.edges, place, strict=True)
        )
        return in_memory(self.stripe(rows, cols))

    def _call(self, place: tuple[int, int], function: Any, argument: Any) -> Any:
        if function is not _block:
            return function(self._tile(place), argument)
        # Blocks are asked for in order, and several lie in one stripe.
        if (last := self.last) is None or last[0] != place:
            last = self.last = place, self._tile(place)
        return function(last[1], argument)

    def sums(self, groups: Sequence[Sequence[Call]]) -> list[Any]:
        return [reduce(add, (self._call(*call) for call in group)) for group in groups]


class Sliced(Striped):
    """Reads anything that gives its lines by slicing, such as HDF5 or a type the kernels lack."""

    def __init__(self, array: Any, by_rows: bool = True, link: Link = IDENTITY) -> None:
        self.array, self.link = array, link
        self.is_sparse = hasattr(array, "to_memory")
        stored = (
            array.group["data"].shape[0] if self.is_sparse else np.prod(array.shape, dtype=float)
        )
        density = stored / array.shape[0] / array.shape[1]
        super().__init__(
            array.shape, array.dtype if link == IDENTITY else np.dtype(float), by_rows, density
        )

    @property
    def held(self) -> Any:
        return self.array

    def __reduce__(self) -> Any:
        """Pickles the values, as for any other source, since an open file cannot be pickled."""
        if self.is_sparse:
            return Sparse, ((loaded := self.loaded()).lines, loaded.by_rows)
        require_memory(8.0 * self.shape[0] * self.shape[1], "pickling the source")
        return Dense, (self.block(*map(np.arange, self.shape)),)

    def stripe(self, rows: slice, cols: slice) -> Any:
        if self.is_sparse:
            found = self._compressed(rows if self.by_rows else cols)
        else:
            found = self.array[rows] if self.by_rows else self.array[:, cols]
        return self.link.forward(found)

    def _compressed(self, lines: slice) -> Any:
        """Returns these lines of a sparse matrix on disk.

        They come straight from the stored arrays, as some versions of anndata cannot slice them.
        """
        group = self.array.group
        starts = group["indptr"][lines.start : lines.stop + 1].astype(np.int64)
        members, values = (group[name][starts[0] : starts[-1]] for name in ("indices", "data"))
        found = Lines(starts - starts[0], members, values, self.shape[self.by_rows]).to_scipy()
        return found if self.by_rows else found.T

    def linked(self, link: Link) -> Storage:
        return Sliced(self.array, self.by_rows, link)

    def loaded(self) -> Sparse:
        """Returns all of a sparse matrix, in memory."""
        size = self.array.group["data"].shape[0]
        require_memory(24.0 * size, f"loading the sparse matrix's {size:,} values")
        whole = Sparse.of(self.array.to_memory())
        return whole if self.link == IDENTITY else whole.linked(self.link)

    def stripes(self, axis: int) -> Iterator[Storage]:
        if self.by_rows == (axis == 0):
            count = len(self.edges[axis]) - 1
            return (self._tile((0, k) if axis else (k, 0)) for k in range(count))
        if self.is_sparse:
            return self.loaded().stripes(axis)
        return Sliced(self.array, axis == 0, self.link).stripes(axis)
