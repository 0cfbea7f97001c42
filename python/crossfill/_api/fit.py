"""Fits a model to a source and some measurements."""

from typing import Any

from crossfill._api.model import Model
from crossfill._core import checks
from crossfill._core.blas import serial_blas
from crossfill._core.errors import recorded_warnings, warn
from crossfill._data.intake import TargetSpec, take_entries
from crossfill._data.scales import where_counts_lie
from crossfill._data.standard_errors import read_standard_errors
from crossfill._paired.fit import fit_paired
from crossfill._paired.limits.refusals import refuse_unserved
from crossfill._paired.noise.fit import check_options
from crossfill._panel.options import PanelOptions
from crossfill._panel.pipeline import fit_panel
from crossfill._source.lazy_source import LazySource
from crossfill._stats.fitted import Fitted
from crossfill._stats.provenance import Provenance


def _fitted(
    lazy_source: LazySource,
    target: Any,
    spec: TargetSpec,
    method: str,
    options: PanelOptions,
    errors: Any,
    limit: Any,
) -> Fitted:
    refuse_unserved(limit, method, lazy_source.new is not None, errors is not None)
    if errors is not None:
        check_options(lazy_source, method)
        given = take_entries(target, spec)
        errors = read_standard_errors(errors, target, given, spec.shape, spec.labels)
        return fit_paired(lazy_source, given, method, spec.bounds, errors=errors)
    if lazy_source.new is None:
        return fit_paired(lazy_source, take_entries(target, spec), method, spec.bounds, limit)
    options = options.for_method(method)
    if lazy_source.rank and method == "auto":
        warn('rank was not used, since for new samples only method="least_squares" has one.')
    measurements = options.read_target(target, spec)
    return fit_panel(lazy_source, measurements, options, spec.bounds, where_counts_lie(target))


@serial_blas
def fit(
    source: Any,
    target: Any,
    *,
    method: str = "auto",
    rank: int | str = "auto",
    seed: int = 0,
    merge_repeats: str | None = None,
    bounds: Any = "auto",
    new: str | None = None,
    transform: str | None = None,
    counts: bool | str = "auto",
    platform: str = "auto",
    batch: Any = None,
    coordinates: Any = "auto",
    groups: Any = None,
    standard_errors: Any = None,
    detection_limit: Any = None,
) -> Model:
    """Estimate the whole target from its measured part and the source.

    Parameters
    ----------
    source : matrix or Decomposition
        The complete matrix: an array, a memory map, a SciPy sparse matrix, a pandas, polars or
        Arrow table, an xarray DataArray, an AnnData, a Dask or Zarr array, or `Entries`. NaN marks
        a gap.
    target : matrix, Block or Entries
        What was measured. A labelled table may have any of the source's labels, in any order, and a
        repeated label is a replicate. An unlabelled array has the source's shape, with NaN where
        nothing was measured. With `new`, only the genes need to match.
    method : {"auto", "least_squares"}
        "auto" blends several regressions, tuned on held-out lines. "least_squares" is the paper's
        estimator.
    rank : int or "auto"
        The number of the source's components that least squares uses. "auto" is where the spectrum
        meets the noise.
    seed : int
        Of every random choice. The same input and seed give the same bits.
    merge_repeats : {"mean", "sum"}, optional
        How to merge source lines that share a label. Without it they are refused.
    bounds : "auto", None or (low, high)
        Limits on predictions and intervals, with None for an open end. "auto" gives the default
        method a floor of zero if no input is negative, and a ceiling for proportions.
    new : {"rows", "cols"}, optional
        The axis of the source that holds samples, if the target's samples are new ones.
    transform : "log1p", optional
        The model works on log(1 + x), and results return to the input's scale.
    counts : "auto", True or False
        Whether to model raw counts, and predict each one's mean. "auto" does so for new samples
        with no `transform`, if both sides scatter as counts do, with or without fractions.
    platform : {"auto", "same", "other"}
        For new samples. "same" keeps every difference from the source. "other" removes those that
        another mix of cell types does not explain. "auto" judges by how large those are.
    batch : str or array, optional
        The column of the target's `obs` that names each sample's section or run, or an array of
        those names. Each section gets its own units and its own neighbours.
    coordinates : "auto", array or None
        The samples' places, by which the model of counts finds their neighbours. "auto" takes the
        target's `obsm["spatial"]`, if it has one. Another key of `obsm` may be named.
    groups : str or array, optional
        The column of the source's `obs` that names each sample's type, or an array of those names.
        `Model.annotate` then names the new samples. It changes no prediction.
    standard_errors : number, matrix, Block or Entries, optional
        That of each measured value, in any form that a target has; 0 means exact. `predict` then
        keeps a precise measurement and shrinks a noisy one, and intervals and expected errors are
        for the noise-free value. `complete` still keeps what was measured.
    detection_limit : "auto", number, or one for each feature, optional
        Gaps inside the measured lines are values below this limit, though some may be random. It
        is in the target's units, before any `transform`. "auto" estimates it. A Series names its
        features, and an array follows the source's order. Lines with no value stay ordinary gaps.

    Returns
    -------
    Model
        The estimate, kept factored. `fit` warns if the source does not help.

    Examples
    --------
    >>> import crossfill as cf
    >>> mrna, protein = cf.datasets.cptac()
    >>> model = cf.fit(mrna, protein.iloc[:150, :48])
    >>> model.complete().shape
    (1500, 95)
    >>> panel = mrna.iloc[:100, 60:]  # New samples, measured on 100 genes.
    >>> cf.fit(mrna.iloc[:, :60], panel, new="cols").shape
    (1500, 35)
    """
    given = {name: x for name, x in locals().items() if name not in ("source", "target")}
    with recorded_warnings() as said:
        checks.choice(method, "method", ["auto", "least_squares"])
        limits = checks.bounds(bounds)
        lazy_source = LazySource(
            source, rank, seed=seed, merge_repeats=merge_repeats, transform=transform, new=new
        )
        options = PanelOptions.resolve(
            lazy_source,
            counts=counts,
            platform=platform,
            batch=batch,
            coordinates=coordinates,
            groups=groups,
        )
        fitted = _fitted(
            lazy_source,
            target,
            lazy_source.spec(limits),
            method,
            options,
            standard_errors,
            detection_limit,
        )
    return Model(fitted, Provenance.of(given, said))


def complete(
    source: Any, target: Any, *, out: Any = None, dtype: Any = None, **options: Any
) -> Any:
    """Fill in the whole target: measured values are kept, and the rest are estimated.

    Parameters
    ----------
    source : matrix or Decomposition
        The complete matrix, in any form that `fit` takes.
    target : matrix, Block or Entries
        What was measured. A labelled table may have any of the source's labels, in any order, and a
        repeated label is a replicate. An unlabelled array has the source's shape, with NaN where
        nothing was measured. With `new`, only the genes need to match.
    out : array, memory map or Zarr array, optional
        Where to write the result, a tile at a time. It may be float32 or float64.
    dtype : float32 or float64, optional
        That of the result. By default it is float64.
    method : {"auto", "least_squares"}
        "auto" blends several regressions, tuned on held-out lines. "least_squares" is the paper's
        estimator.
    rank : int or "auto"
        The number of the source's components that least squares uses. "auto" is where the spectrum
        meets the noise.
    seed : int
        Of every random choice. The same input and seed give the same bits.
    merge_repeats : {"mean", "sum"}, optional
        How to merge source lines that share a label. Without it they are refused.
    bounds : "auto", None or (low, high)
        Limits on predictions and intervals, with None for an open end. "auto" gives the default
        method a floor of zero if no input is negative, and a ceiling for proportions.
    new : {"rows", "cols"}, optional
        The axis of the source that holds samples, if the target's samples are new ones.
    transform : "log1p", optional
        The model works on log(1 + x), and results return to the input's scale.
    counts : "auto", True or False
        Whether to model raw counts, and predict each one's mean. "auto" does so for new samples
        with no `transform`, if both sides scatter as counts do, with or without fractions.
    platform : {"auto", "same", "other"}
        For new samples. "same" keeps every difference from the source. "other" removes those that
        another mix of cell types does not explain. "auto" judges by how large those are.
    batch : str or array, optional
        The column of the target's `obs` that names each sample's section or run, or an array of
        those names. Each section gets its own units and its own neighbours.
    coordinates : "auto", array or None
        The samples' places, by which the model of counts finds their neighbours. "auto" takes the
        target's `obsm["spatial"]`, if it has one. Another key of `obsm` may be named.
    groups : str or array, optional
        The column of the source's `obs` that names each sample's type, or an array of those names.
        `Model.annotate` then names the new samples. It changes no prediction.
    standard_errors : number, matrix, Block or Entries, optional
        That of each measured value, in any form that a target has; 0 means exact. `predict` then
        keeps a precise measurement and shrinks a noisy one, and intervals and expected errors are
        for the noise-free value. `complete` still keeps what was measured.
    detection_limit : "auto", number, or one for each feature, optional
        Gaps inside the measured lines are values below this limit, though some may be random. It
        is in the target's units, before any `transform`. "auto" estimates it. A Series names its
        features, and an array follows the source's order. Lines with no value stay ordinary gaps.

    Returns
    -------
    matrix
        Of the source's kind: a DataFrame, an AnnData, a lazy Dask array or an array. With `out`, it
        is `out`.

    Examples
    --------
    >>> import crossfill as cf
    >>> mrna, protein = cf.datasets.cptac()
    >>> cf.complete(mrna, protein.iloc[:150, :48]).shape
    (1500, 95)
    """
    return fit(source, target, **options).complete(out=out, dtype=dtype)
