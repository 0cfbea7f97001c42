"""Scores methods on a known target, by hiding some of it."""

import time
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from crossfill._api.model import Model
from crossfill._core import checks
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, collected_warnings, size_text, some
from crossfill._core.machine import require_memory
from crossfill._core.progress import progress
from crossfill._data.containers import labelled, plain_matrix
from crossfill._data.intake import take_entries
from crossfill._data.labels import Labels, positions_of
from crossfill._evaluation.paired import PairedRehearsal
from crossfill._evaluation.panel import PanelRehearsal
from crossfill._evaluation.rehearsal import Draw, Rehearsal, listed
from crossfill._panel.options import PanelOptions
from crossfill._source.lazy_source import LazySource
from crossfill._stats.scores import correlations

DEFAULT_METHODS = ("auto", "least_squares", "rescaled_source")
SCORES = ("hidden", "all", "completed")
_BYTES_PER_ENTRY = 48  # The truth, an estimate, their difference, and copies made on the way.


def _by_name(methods: Any, rehearsal: Rehearsal) -> dict[str, Any]:
    if isinstance(methods, list | tuple) and tuple(methods) == DEFAULT_METHODS:
        methods = rehearsal.default_methods
    if not isinstance(methods, Mapping):
        items = listed(methods, "methods")
        methods = {x if isinstance(x, str) else getattr(x, "__name__", repr(x)): x for x in items}
        if len(methods) < len(items):
            raise InputError("two methods have the same name. Name them with a dict.")
    for method in listed(methods.values(), "methods"):
        if not callable(method):
            checks.choice(method, "a method that is not a function", rehearsal.methods)
    return dict(methods)


def _in_order(found: Any, labels: Labels, shape: tuple[int, ...], name: str) -> Array:
    """Returns a method's result in the truth's order, by its labels if it has the truth's."""
    matrix, own = labelled(found, f"the result of {name}")
    values = plain_matrix(matrix, f"the result of {name}")
    if values.shape != shape:
        raise InputError(f"{name} returned {size_text(values.shape)}, not {size_text(shape)}.")
    if own.rows is None or labels.rows is None:
        return values
    for axis, word in enumerate(("row", "column")):
        if own[axis].equals(labels[axis]) or not own[axis].is_unique:
            continue
        at = positions_of(own[axis], labels[axis])
        if (at >= 0).all():
            values = values.take(at, axis)
        elif (at >= 0).any():
            raise InputError(f"the result of {name} lacks the {word}s {some(labels[axis][at < 0])}")
    return values


def _estimate(rehearsal: Rehearsal, source: Any, method: Any, name: str, draw: Draw) -> Array:
    """Returns a method's estimate on the link's scale.

    A user's function takes and returns values on the input's scale, so both are converted.
    """
    if isinstance(method, str):
        return rehearsal.predict(method, draw)
    link, labels, shape = rehearsal.link, rehearsal.labels, rehearsal.truth.shape
    found = method(source, labels.wrap(link.inverse(draw.table(shape)), None, None))
    found = _in_order(found.predict() if isinstance(found, Model) else found, labels, shape, name)
    return link.forward(np.maximum(found, link.least))


def _scores(rehearsal: Rehearsal, estimate: Array, draw: Draw, score: str) -> dict[str, float]:
    estimate, truth, entries = np.array(estimate, float), rehearsal.truth.copy(), draw.entries
    if score == "hidden":
        truth[entries.rows, entries.cols] = np.nan
    elif score == "completed":
        estimate[entries.rows, entries.cols] = entries.values
    squares = ((estimate - truth) ** 2)[~np.isnan(truth)]
    found = {
        "mean_squared_error": squares.mean() if len(squares) else np.nan,
        "max_squared_error": squares.max() if len(squares) else np.nan,
    }
    if rehearsal.new is not None:
        by_gene = correlations(*(x.T if rehearsal.new else x for x in (estimate, truth)))
        by_gene = by_gene[~np.isnan(by_gene)]
        found["correlation"] = by_gene.mean() if len(by_gene) else np.nan
    return found


def _rehearsal(lazy_source: LazySource, truth: Any, options: PanelOptions) -> Rehearsal:
    rows, cols = lazy_source.shape
    if lazy_source.new is None:
        entries = take_entries(truth, lazy_source.spec())
        size = _BYTES_PER_ENTRY * rows * cols
        require_memory(size, "scoring this matrix", "Evaluate on a pilot subset.")
        return PairedRehearsal(lazy_source, entries)
    known = options.read_target(truth, lazy_source.spec())
    size = _BYTES_PER_ENTRY * len(known) * (rows if lazy_source.new else cols)
    require_memory(size, "scoring this matrix", "Use fewer samples.")
    return PanelRehearsal(lazy_source, known, options)


def evaluate(
    source: Any,
    truth: Any,
    *,
    budgets: Any = (0.1, 0.3, 0.5),
    plans: Any = "random",
    methods: Any = DEFAULT_METHODS,
    trials: int = 5,
    noise: float = 0.0,
    score: str = "hidden",
    replicates: bool = False,
    rank: int | str = "auto",
    seed: int = 0,
    merge_repeats: str | None = None,
    new: str | None = None,
    transform: str | None = None,
    counts: bool | str = "auto",
    platform: str = "auto",
    batch: Any = None,
    coordinates: Any = "auto",
) -> Any:
    """Rehearse on a target that is known: hide, predict and score.

    Every method sees the same measurements. With `transform`, errors are on the log scale.

    Parameters
    ----------
    source : matrix or Decomposition
        The complete matrix, in any form that `fit` takes.
    truth : matrix
        The known target, in any form that `fit` takes.
    budgets : list
        Each is (rows, columns), or one value for both. An int is a count, a float is a share, and
        None is all. With `new`, a budget counts genes.
    plans : str or list
        "random" takes that many lines, and "passive" takes each line independently. Any method of
        `plan` may be named too. "cross" measures the budget's rows whole and its columns whole, so
        its share is larger. With `new`, they are "random" and "auto".
    methods : list or dict
        "auto", names in `crossfill.baselines`, or functions f(source, target). A function gets a
        full-size target with NaN where hidden, and returns a matrix or a Model. With `new`, the
        names are "auto", "least_squares" and "means".
    trials : int
        The number of draws for each budget.
    noise : float
        The standard deviation of Gaussian noise to add.
    score : {"hidden", "all", "completed"}
        Which entries count. "completed" keeps measured values, and so compares plans fairly.
    replicates : bool
        Whether plans may repeat a line.
    rank : int or "auto"
        The number of the source's components that least squares uses. "auto" is where the spectrum
        meets the noise.
    seed : int
        The seed of every random choice. The same input and seed give the same bits.
    merge_repeats : {"mean", "sum"}, optional
        How to merge source lines that share a label. Without it they are refused.
    new : {"rows", "cols"}, optional
        The axis of the source that holds samples, if the target's samples are new ones.
    transform : "log1p", optional
        For raw counts. The model works on log(1 + x), and results return to the input's scale.
    counts : "auto", True or False
        As in `fit`. This and the next three are for the method "auto" on new samples, which then
        scores the model that `fit` would give.
    platform : {"auto", "same", "other"}
        As in `fit`.
    batch : str or array, optional
        As in `fit`.
    coordinates : "auto", array or None
        As in `fit`.

    Returns
    -------
    DataFrame
        A row for each fit, with its errors, its time and its warnings. With `new`, it has the mean
        correlation too. A trial that measures nothing scores NaN.

    Examples
    --------
    >>> import crossfill as cf
    >>> source, truth = cf.simulate.transfer(60, 40, 3)
    >>> table = cf.evaluate(source, truth, budgets=[0.3], trials=1)
    >>> list(table.method)
    ['auto', 'least_squares', 'rescaled_source']
    """
    import pandas as pd

    lazy_source = LazySource(
        source, rank, seed=seed, merge_repeats=merge_repeats, transform=transform, new=new
    )
    checks.choice(score, "score", SCORES)
    checks.real(noise, "noise", 0, closed=True)
    trials = checks.integer(trials, "trials", 1, 10**6)
    options = PanelOptions.resolve(
        lazy_source, counts=counts, platform=platform, batch=batch, coordinates=coordinates
    )
    rehearsal = _rehearsal(lazy_source, truth, options)
    methods = _by_name(methods, rehearsal)
    sizes = [rehearsal.counts(budget) for budget in listed(budgets, "budgets")]
    ways = [checks.choice(how, "a plan", rehearsal.plans) for how in listed(plans, "plans")]
    runs, records = list(product(sizes, ways, range(trials))), []
    with progress("Evaluating", len(runs)) as advance:
        for size, how, trial in runs:
            draw = rehearsal.draw(how, size, [seed, trial], noise, replicates)
            for name, method in methods.items():
                record = {"method": name, "plan": how, "n_rows": size[0], "n_cols": size[1]}
                record |= {"share": draw.share, "trial": trial}
                if len(draw.entries.values):
                    start = time.perf_counter()
                    with collected_warnings() as warnings:
                        estimate = _estimate(rehearsal, source, method, some([name]), draw)
                    record |= {
                        "seconds": time.perf_counter() - start,
                        "warning": " ".join(warnings),
                    }
                    record |= _scores(rehearsal, estimate, draw, score)
                records.append(record)
            advance(1)
    columns = ["method", "plan", "n_rows", "n_cols", "share", "trial"]
    columns += ["mean_squared_error", "max_squared_error"]
    columns += ["correlation"] * (new is not None) + ["seconds", "warning"]
    return pd.DataFrame(records, columns=columns).fillna({"warning": "nothing was measured."})
