"""Gives a fitted model its public methods."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crossfill._core import checks
from crossfill._core.blas import serial_blas
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, recorded_warnings, size_text
from crossfill._data.groups import axis_of, groups_of
from crossfill._data.labels import Labels
from crossfill._output.painter import Painter
from crossfill._output.tiles import render
from crossfill._panel.model import PanelModel
from crossfill._panel.pipeline import apply_panel
from crossfill._source.decomposition import Decomposition
from crossfill._stats.changes import changes_table
from crossfill._stats.fitted import Fitted
from crossfill._stats.provenance import Provenance
from crossfill._stats.summary import Summary


@dataclass(eq=False, repr=False)
class Model:
    """Holds an estimate of the target, kept factored. Make one with `crossfill.fit`.

    It refers to its source without copying it, and to a panel of over 33 million values too.
    Leave those unchanged while it is in use.

    Attributes
    ----------
    method : str
        The method of `fit`.
    shape : (int, int)
        That of the results.
    rank : int
        The number of features, or of the components that a panel model kept.
    core : array or None
        Θ, for paired least squares.
    decomposition : Decomposition or None
        That of the source, if the method made one.

    Examples
    --------
    >>> import crossfill as cf
    >>> mrna, protein = cf.datasets.cptac()
    >>> model = cf.fit(mrna, protein.iloc[:150, :48])
    >>> model.shape, model.method
    ((1500, 95), 'auto')
    """

    __module__ = "crossfill"

    _fit: Fitted
    _provenance: Provenance

    @property
    def method(self) -> str:
        return self._fit.method

    @cached_property
    def decomposition(self) -> Decomposition | None:
        """Returns the source's, or None for the default method on new samples, which needs none."""
        return Decomposition(self._fit.source) if self._fit.source else None

    @property
    def shape(self) -> tuple[int, int]:
        return self._fit.shape

    @property
    def rank(self) -> int:
        return self._fit.rank

    @property
    def core(self) -> Array | None:
        """Returns Θ in U Θ Vᵀ for least squares, and None for the default method."""
        return self._fit.core

    @cached_property
    @serial_blas
    def _labels(self) -> Labels:
        """Returns the results' labels. An AnnData's also say how far to trust it."""
        fit, made = self._fit, self._provenance
        if not fit.labels.annotations:
            return fit.labels
        labels = fit.labels if fit.new is None else fit.labels.noted(fit.new, fit.sample_figures())
        account = {
            "version": made.version,
            "options": made.options,
            "summary": fit.headline()._plain(),
            "warnings": np.array(made.warnings, object),
        }
        return replace(labels, extras=labels.extras | {"crossfill": account})

    def _render(
        self, painter: Painter, at: tuple[Array, Array], outs: Any, dtype: Any
    ) -> list[Any]:
        return render(painter, *at, outs, dtype, None if outs else self._labels)

    def _select(self, positions: tuple[Any, Any], labels: tuple[Any, Any]) -> tuple[Array, Array]:
        chosen = (
            self._fit.labels.select(axis, length, positions[axis], labels[axis], name)
            for axis, (length, name) in enumerate(zip(self.shape, ("rows", "cols"), strict=True))
        )
        rows, cols = (
            np.arange(n) if x is None else x for x, n in zip(chosen, self.shape, strict=True)
        )
        return rows, cols

    def predict(
        self,
        rows: ArrayLike | None = None,
        cols: ArrayLike | None = None,
        *,
        row_labels: Any = None,
        col_labels: Any = None,
        out: Any = None,
        dtype: Any = None,
    ) -> Any:
        """Estimate a block, with its measured entries too.

        Parameters
        ----------
        rows : sequence of int, optional
            Positions of rows. None means all.
        cols : sequence of int, optional
            Positions of columns. None means all.
        row_labels : sequence, optional
            Labels, in place of `rows`.
        col_labels : sequence, optional
            Labels, in place of `cols`.
        out : array, memory map or Zarr array, optional
            Where to write the result, a tile at a time. It may be float32 or float64.
        dtype : float32 or float64, optional
            That of the result. By default it is float64.

        Returns
        -------
        matrix
            Of the source's kind: a DataFrame, an AnnData, a lazy Dask array or an array. With
            `out`, it is `out`.

        Examples
        --------
        >>> import crossfill as cf
        >>> mrna, protein = cf.datasets.cptac()
        >>> model = cf.fit(mrna, protein.iloc[:150, :48])
        >>> model.predict(rows=[0, 1]).shape
        (2, 95)
        """
        at = self._select((rows, cols), (row_labels, col_labels))
        return self._render(self._fit.painter(False), at, None if out is None else [out], dtype)[0]

    def complete(self, *, out: Any = None, dtype: Any = None) -> Any:
        """Fill in the whole matrix. A measured entry keeps its value, or its replicates' mean.

        Parameters
        ----------
        out : array, memory map or Zarr array, optional
            Where to write the result, a tile at a time. It may be float32 or float64.
        dtype : float32 or float64, optional
            That of the result. By default it is float64.

        Returns
        -------
        matrix
            Of the source's kind: a DataFrame, an AnnData, a lazy Dask array or an array. With
            `out`, it is `out`.

        Examples
        --------
        >>> import crossfill as cf
        >>> mrna, protein = cf.datasets.cptac()
        >>> model = cf.fit(mrna, protein.iloc[:150, :48])
        >>> bool(model.complete().iloc[0, 0] == protein.iloc[0, 0])
        True
        """
        at = self._select((None, None), (None, None))
        return self._render(self._fit.painter(True), at, None if out is None else [out], dtype)[0]

    def predict_entries(
        self,
        rows: ArrayLike | None = None,
        cols: ArrayLike | None = None,
        *,
        row_labels: Any = None,
        col_labels: Any = None,
    ) -> Array:
        """Estimate single entries.

        Parameters
        ----------
        rows : sequence of int
            The row of each entry.
        cols : sequence of int
            The column of each entry.
        row_labels : sequence, optional
            Labels, in place of `rows`.
        col_labels : sequence, optional
            Labels, in place of `cols`.

        Returns
        -------
        array
            One value for each pair of a row and a column.

        Examples
        --------
        >>> import crossfill as cf
        >>> mrna, protein = cf.datasets.cptac()
        >>> model = cf.fit(mrna, protein.iloc[:150, :48])
        >>> model.predict_entries([0, 700], [5, 90]).shape
        (2,)
        """
        if (rows is None and row_labels is None) or (cols is None and col_labels is None):
            raise InputError("predict_entries needs a row and a column for each entry.")
        i, j = self._select((rows, cols), (row_labels, col_labels))
        checks.same_length(rows=i, cols=j)
        return self._fit.entries(i, j)

    @serial_blas
    def predict_interval(
        self,
        rows: ArrayLike | None = None,
        cols: ArrayLike | None = None,
        *,
        level: float = 0.9,
        row_labels: Any = None,
        col_labels: Any = None,
        out: tuple[Any, Any] | None = None,
        dtype: Any = None,
    ) -> tuple[Any, Any]:
        """Give an interval for each entry of a block.

        It is for a new measurement, and is calibrated on held-out lines. For counts it follows the
        mean, and so the sample's depth. For paired least squares it is instead the exact interval
        for the noise-free entry, if the paper's model holds with Gaussian noise. With
        `standard_errors` it is for the noise-free entry too.

        Parameters
        ----------
        rows : sequence of int, optional
            Positions of rows. None means all.
        cols : sequence of int, optional
            Positions of columns. None means all.
        level : float
            The share of values that an interval should cover.
        row_labels : sequence, optional
            Labels, in place of `rows`.
        col_labels : sequence, optional
            Labels, in place of `cols`.
        out : pair of arrays, optional
            Where to write the two ends. Each may be a memory map or a Zarr array.
        dtype : float32 or float64, optional
            That of the result. By default it is float64.

        Returns
        -------
        (matrix, matrix)
            The low ends and the high ends.

        Examples
        --------
        >>> import crossfill as cf
        >>> mrna, protein = cf.datasets.cptac()
        >>> model = cf.fit(mrna, protein.iloc[:150, :48])
        >>> low, high = model.predict_interval(level=0.9)
        >>> bool((low < high).all(axis=None))
        True
        """
        level = checks.real(level, "level", 0, 1)
        at = self._select((rows, cols), (row_labels, col_labels))
        if out is not None and not (isinstance(out, tuple | list) and len(out) == 2):
            raise InputError("out must be a pair of arrays, for the low and the high ends.")
        low, high = self._render(self._fit.interval_painter(*at, level), at, out, dtype)
        return low, high

    @serial_blas
    def apply(self, target: Any, *, batch: Any = None, coordinates: Any = "auto") -> "Model":
        """Serve further samples that were measured on the same panel, with no refit.

        Parameters
        ----------
        target : matrix, Block or Entries
            The further samples. A panel gene that they lack is a gap.
        batch : str or array, optional
            As in `fit`: each section that it names gets its own units. Without it, the samples are
            taken to be on the scale of the first ones.
        coordinates : "auto", array or None
            As in `fit`.

        Returns
        -------
        Model
            Of those samples. Its summary and its reliability are judged afresh, on them.

        Examples
        --------
        >>> import crossfill as cf
        >>> mrna, protein = cf.datasets.cptac()
        >>> model = cf.fit(mrna.iloc[:, :60], mrna.iloc[:100, 60:90], new="cols")
        >>> model.apply(mrna.iloc[:100, 90:]).complete().shape
        (1500, 5)
        """
        if not isinstance(self._fit, PanelModel):
            raise InputError(
                "a paired model is tied to the source's own samples. For further samples on a "
                'panel, fit with new="rows" or "cols".'
            )
        with recorded_warnings() as said:
            later = apply_panel(self._fit, target, batch, coordinates)
        options = {"batch": batch, "coordinates": coordinates}
        return Model(later, self._provenance.applied(options, said))

    @serial_blas
    def compare(
        self, by: Any, against: Any = None, level: float = 0.9, *, axis: str | None = None
    ) -> Any:
        """Find each gene's change between groups of samples, and say how sure it is.

        Use this in place of a test on filled-in values, which are smooth and so show changes that
        are not there. It is calibrated on what was hidden from the model, for these very groups.

        Parameters
        ----------
        by : str, array or Series
            Each sample's group, or the column of `obs` that holds it. A sample with no label takes
            no part.
        against : optional
            The group that each other one is set against. By default each is set against the rest.
        level : float
            The share of the real changes that the intervals should cover.
        axis : {"rows", "cols"}, optional
            The axis that `by` labels, if a paired model leaves that in doubt.

        Returns
        -------
        DataFrame
            It is indexed by gene, with one `group` after another. For counts, `change` is the log2
            fold change per count of the panel. Otherwise it is the difference of means, after any
            `transform`. `low` and `high` bound the change that these samples would show, had
            everything been measured. Among the genes at or below a `q_value`, about that share have
            no change or change the other way. It allows for the filling, and for the chance in
            which samples were drawn. `measured` marks a row that rests on measurements alone.

        Examples
        --------
        >>> import crossfill as cf
        >>> atlas, tissue = cf.simulate.tissue(800, 600, 200)
        >>> model = cf.fit(atlas, tissue[:, :60].copy(), new="rows")
        >>> list(model.compare("cell_type").columns)
        ['group', 'change', 'low', 'high', 'q_value', 'measured']
        """
        fit, level = self._fit, checks.real(level, "level", 0, 1)
        along = fit.new if axis is None else checks.axis(axis, "axis")
        if along is None:
            along = axis_of(by, fit.labels, fit.shape)
        elif fit.new not in (None, along):
            raise InputError(f"only the new samples can be grouped, and they are not the {axis}.")
        groups = groups_of(by, against, fit.labels, along, fit.shape[along])
        return changes_table(fit.compare(along, groups, level), fit.labels[1 - along])

    @serial_blas
    def reliability(self, axis: str | None = None) -> Any:
        """Say how far to trust each row, or each column.

        Parameters
        ----------
        axis : {"rows", "cols"}, optional
            By default it is the rows, or the genes of a panel model.

        Returns
        -------
        DataFrame
            In the order of the results. `expected_error` is the root mean square error to expect on
            the line's unmeasured entries, and `measured` counts the others. The genes of a panel
            model also have the `correlation` to expect across samples; for a panel gene, that is of
            its prediction from the others. `beyond_depth` is the correlation that is left once the
            samples' depth is taken out, and `support` is how many of the atlas's samples detect the
            gene. For counts, both are of log(1 + x). A new sample's error is
            that of its panel genes; for counts it is a share of the sample's own size. Its
            `novelty`, from 0 to 1, says how unlike all of the source it and the samples most like
            it are. That is NaN for an empty sample, and for least squares.

        Examples
        --------
        >>> import crossfill as cf
        >>> mrna, protein = cf.datasets.cptac()
        >>> model = cf.fit(mrna, protein.iloc[:150, :48])
        >>> list(model.reliability().columns)
        ['expected_error', 'measured']
        """
        return self._fit.reliability(None if axis is None else checks.axis(axis, "axis"))

    @serial_blas
    def annotate(self) -> Any:
        """Name each new sample by the source's groups, which `fit` must have been given.

        Returns
        -------
        DataFrame
            A row for each new sample, with its likeliest `group` and that group's `probability`.
            Both are NaN for an empty sample. The probability takes the sample to be of one of the
            source's groups, and the `novelty` of `reliability` says where that is in doubt.

        Examples
        --------
        >>> import crossfill as cf
        >>> atlas, section = cf.simulate.tissue(600, 400, 200, 4)
        >>> model = cf.fit(atlas, section[:, :100].copy(), new="rows", groups="cell_type")
        >>> list(model.annotate().columns)
        ['group', 'probability']
        """
        if not isinstance(self._fit, PanelModel):
            raise InputError(
                "a paired model has only the source's own samples, so there are none to name. For "
                'new samples, fit with new="rows" or "cols", and with groups=.'
            )
        return self._fit.annotate()

    @serial_blas
    def summary(self) -> Summary:
        """Say whether to use the result, how good it is, and what measuring more would buy.

        Returns
        -------
        Summary
            It prints as text, and shows as tables in a notebook.

        Examples
        --------
        >>> import crossfill as cf
        >>> mrna, protein = cf.datasets.cptac()
        >>> model = cf.fit(mrna, protein.iloc[:150, :48])
        >>> model.summary().source_helps
        True
        """
        return self._fit.summary()

    def save(self, path: str | Path, *, include_source: bool = True) -> None:
        """Save the model for `crossfill.load`.

        Parameters
        ----------
        path : str or Path
            The file.
        include_source : bool
            Whether a paired model's file holds its source. If not, `load` needs it again. A panel
            model never needs its atlas.

        Returns
        -------
        None

        Examples
        --------
        >>> import crossfill as cf
        >>> mrna, protein = cf.datasets.cptac()
        >>> model = cf.fit(mrna, protein.iloc[:150, :48])
        >>> import tempfile
        >>> folder = tempfile.TemporaryDirectory()
        >>> model.save(f"{folder.name}/m.crossfill")
        >>> cf.load(f"{folder.name}/m.crossfill").shape
        (1500, 95)
        >>> folder.cleanup()
        """
        from crossfill._io.saved.archive import save_model

        save_model(self._fit, self._provenance, path, include_source)

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __repr__(self) -> str:
        return f"<crossfill.Model: {self.method}, {size_text(self.shape)}, rank {self.rank}>"


def fit_of(model: Model) -> Fitted:
    return model._fit


def load(path: str | Path, *, source: Any = None, merge_repeats: str | None = None) -> Model:
    """Open a model that was saved by this release or any earlier one.

    Parameters
    ----------
    path : str or Path
        The file.
    source : matrix, optional
        The source again, for a paired model that was saved without it. It is checked.
    merge_repeats : {"mean", "sum"}, optional
        How to merge source lines that share a label. Without it they are refused.

    Returns
    -------
    Model
        It predicts what the saved one did.

    Examples
    --------
    >>> import crossfill as cf
    >>> mrna, protein = cf.datasets.cptac()
    >>> model = cf.fit(mrna, protein.iloc[:150, :48])
    >>> import tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> model.save(f"{folder.name}/m.crossfill")
    >>> cf.load(f"{folder.name}/m.crossfill").shape
    (1500, 95)
    >>> folder.cleanup()
    """
    from crossfill._io.saved.archive import read_model

    return Model(*read_model(path, source, merge_repeats))
