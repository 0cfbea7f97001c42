"""From a source and measurements to a model."""

from typing import Any

from crossfill import _checks
from crossfill._errors import warn
from crossfill._fitting.estimators import fit_auto, fit_least_squares
from crossfill._fitting.model import Model
from crossfill._fitting.summary import NO_HELP
from crossfill._inputs.containers import as_entries
from crossfill._inputs.target import read_target
from crossfill._spectral.decompose import Pending


def fit(
    source: Any,
    target: Any,
    *,
    method: str = "auto",
    rank: int | str = "auto",
    seed: int = 0,
    merge_repeats: str | None = None,
) -> Model:
    """Estimate the whole target from its measured part and the source.

    `method="least_squares"` is the paper's estimator: U Θ Vᵀ, with the core Θ fitted to the
    measurements. `"auto"` also uses the source's own entries, corrects measured rows and columns
    individually, and sets its penalties by holding out whole rows and columns. The other options
    are those of `decompose`.
    """
    _checks.choice(method, "method", ["auto", "least_squares"])
    pending = Pending(source, rank, seed=seed, merge_repeats=merge_repeats)
    measured = read_target(target, pending.shape, pending.labels)
    parts = pending.decompose()
    if method == "least_squares":
        return Model(method, parts, fit_least_squares(parts, measured), measured)
    estimate = fit_auto(parts, as_entries(measured))
    if estimate.validation and estimate.validation.source_helps is False:
        warn(NO_HELP)
    return Model(method, parts, estimate, measured)


def complete(source: Any, target: Any, *, out: Any = None, **options: Any) -> Any:
    """The whole target: measured values are kept, and the rest are estimated.

    Takes the options of `fit`, and `out` as `Model.predict` does.
    """
    return fit(source, target, **options).complete(out=out)
