"""Offers the panel job as a scikit-learn transformer, with the `sklearn` extra."""

from typing import Any, Self

import numpy as np

from crossfill._api.fit import fit
from crossfill._api.model import Model
from crossfill._core import checks
from crossfill._core.checks import UNBOUNDED, Array
from crossfill._core.errors import InputError, collected_warnings, optional, some, warn
from crossfill._core.measured import Block

optional("sklearn", "sklearn")

from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["PanelImputer"]

_FEWEST_SAMPLES = 4  # The panel job needs as many, to hold some out.
# These words mark two warnings of `Model.apply`.
_ABSENT_COLUMNS = "genes of the panel were not measured"


class PanelImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Learn from reference samples, and fill in each NaN of new ones. Samples are rows.

    With the default `platform`, `fit` learns `crossfill.fit(X, X[:, panel], new="rows")`, and
    `transform` applies it, so a row's result does not depend on the rows that come with it. The
    exception is a batch of counts in which a common gene is zero throughout: that gene is not
    used, with a warning.

    Parameters
    ----------
    panel : sequence of int, str or bool, optional
        The features to predict from, as positions, names or a mask. By default it is all of them.
        Name it if new samples lack most columns, since the model is then tuned for that. Measured
        values outside it are kept, but predict nothing.
    platform : {"same", "auto", "other"}
        "same" takes new samples to be on the reference's scale. The others are as in
        `crossfill.fit`. They judge the scale from the batch, so each `transform` fits afresh, and
        a row's result depends on the other rows.
    method : {"auto", "least_squares"}
        "auto" blends several regressions. "least_squares" is the paper's estimator.
    rank : int or "auto"
        The number of the reference's components that least squares uses.
    counts : "auto", True or False
        Whether to model raw counts, and predict each one's mean.
    link : "log1p", optional
        The model works on log(1 + x). It is the `transform` of `crossfill.fit`, whose name is
        taken here.
    bounds : "auto", None or (low, high)
        Limits on predictions, as in `crossfill.fit`.
    seed : int
        Of every random choice.

    Attributes
    ----------
    panel_ : array of int
        The positions of the panel's features.
    means_ : array
        The reference's means, within `bounds`. They fill a row that has no value on the panel.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : array of str
        Their names, if the reference had any.

    Examples
    --------
    >>> import crossfill as cf
    >>> from crossfill.sklearn import PanelImputer
    >>> tumours = cf.datasets.cptac()[0].T
    >>> reference, new = tumours.iloc[:60], tumours.iloc[60:].copy()
    >>> new.iloc[:, 100:] = float("nan")
    >>> imputer = PanelImputer(panel=range(100)).set_output(transform="pandas")
    >>> bool(imputer.fit(reference).transform(new).notna().all(axis=None))
    True
    """

    def __init__(
        self,
        *,
        panel: Any = None,
        platform: str = "same",
        method: str = "auto",
        rank: int | str = "auto",
        counts: bool | str = "auto",
        link: str | None = None,
        bounds: Any = "auto",
        seed: int = 0,
    ) -> None:
        self.panel = panel
        self.platform = platform
        self.method = method
        self.rank = rank
        self.counts = counts
        self.link = link
        self.bounds = bounds
        self.seed = seed

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from the reference.

        Parameters
        ----------
        X : array or table
            At least four samples. It may have gaps, but each feature needs a value.
        y : ignored
            It is there for a `Pipeline`.

        Returns
        -------
        PanelImputer
            This one, fitted.
        """
        checks.choice(self.platform, "platform", ["same", "auto", "other"])
        if self.link is not None:
            checks.choice(self.link, "link, if not None,", ["log1p"])
        reference = self._read(X, reset=True, ensure_min_samples=_FEWEST_SAMPLES)
        if len(empty := np.flatnonzero(np.isnan(reference).all(axis=0))):
            names = getattr(self, "feature_names_in_", np.arange(reference.shape[1]))[empty]
            raise InputError(
                f"these features have no value in the reference, so nothing can be learnt of "
                f"them: {some(names.tolist())}. Leave them out, or fit on samples that have them."
            )
        self.panel_ = self._positions()
        self._model = self._fitted(reference, reference[:, self.panel_], "same")
        limits = checks.bounds(self.bounds) or UNBOUNDED
        self.means_ = np.clip(np.nanmean(reference, axis=0, dtype=float), *limits)
        self._reference = None if self.platform == "same" else reference
        return self

    def transform(self, X: Any) -> Any:
        """Fill in each NaN, and keep every measured value.

        Parameters
        ----------
        X : array or table
            New samples, with all of the reference's columns in the same order.

        Returns
        -------
        array or table
            A filled copy, of the kind that `set_output` chose. It is float32 if `X` is.
        """
        check_is_fitted(self, "means_")
        out = self._read(X, reset=False)
        gaps = np.isnan(out)
        is_blank = gaps[:, self.panel_].all(axis=1)
        if gaps[~is_blank].any():
            # Complete rows are left out, unless they help to show the platform.
            is_used = ~is_blank & (gaps.any(axis=1) | (self._reference is not None))
            rows = np.flatnonzero(is_used)
            predicted = self._model_of(out[np.ix_(rows, self.panel_)]).complete()
            out[rows] = np.where(gaps[rows], predicted, out[rows])
        out[is_blank] = np.where(gaps[is_blank], self.means_, out[is_blank])
        return out

    def _read(self, X: Any, **options: Any) -> Array:
        """Returns a checked copy."""
        floats = [np.float64, np.float32]
        return validate_data(
            self, X, dtype=floats, ensure_all_finite="allow-nan", copy=True, order="C", **options
        )

    def _positions(self) -> Array:
        """Returns the panel as sorted positions."""
        features = np.arange(self.n_features_in_)
        if self.panel is None:
            return features
        panel = np.asarray(self.panel)
        if panel.dtype == bool and panel.shape == features.shape:
            panel = features[panel]
        if panel.ndim != 1 or not len(panel) or panel.dtype.kind not in "iuUO":
            raise InputError(
                "panel must list at least one feature, by position or by name, or be a mask of "
                f"all {len(features):,} features."
            )
        known = features if panel.dtype.kind in "iu" else getattr(self, "feature_names_in_", [])
        places = {name: k for k, name in enumerate(known)}
        if unknown := [name for name in panel.tolist() if name not in places]:
            raise InputError(
                f"panel has features that the reference lacks: {some(unknown)}. Give positions "
                f"from 0 to {len(features) - 1}, or fit on a table and give its columns' names."
            )
        return np.unique([places[name] for name in panel.tolist()])

    def _block(self, values: Array) -> Block:
        return Block(values, np.arange(len(values)), self.panel_)

    def _fitted(self, reference: Array, values: Array, platform: str) -> Model:
        if self.method == "least_squares" and self.platform != "other":
            platform = "auto"  # It never removes a platform's effect, and takes no such option.
        return fit(
            reference,
            self._block(values),
            new="rows",
            platform=platform,
            method=self.method,
            rank=self.rank,
            counts=self.counts,
            transform=self.link,
            bounds=self.bounds,
            seed=self.seed,
        )

    def _model_of(self, values: Array) -> Model:
        """Returns the model of the samples that have these values on the panel."""
        if self._reference is not None:
            return self._fitted(self._reference, values, self.platform)
        with collected_warnings() as messages:
            model = self._model.apply(self._block(values))
        for message in messages:
            if _ABSENT_COLUMNS not in message:  # They are what an imputer is for.
                warn(message.replace("with batch=", 'with platform="other"'))
        return model

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
