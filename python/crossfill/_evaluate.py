"""Hide, predict, score."""

import numbers
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from crossfill import _checks, _transform, baselines, simulate
from crossfill._checks import Array
from crossfill._containers import Entries, as_entries, averaged
from crossfill._errors import InputError, collected_warnings, size_text, some
from crossfill._fit import fit
from crossfill._fitted import Model
from crossfill._inputs.containers import plain_matrix
from crossfill._inputs.labels import Labels
from crossfill._inputs.target import read_target
from crossfill._machine import require_memory
from crossfill._panel import evaluate as panel
from crossfill._panel.model import NEW
from crossfill._planning.plan import METHODS, plan
from crossfill._progress import progress
from crossfill._source.decompose import Pending
from crossfill._source.public import Decomposition

NAMED = {"auto": fit} | {name: getattr(baselines, name) for name in baselines.__all__}
PLANS = ("random", "passive", *METHODS)
DEFAULT_METHODS = ("auto", "least_squares", "rescaled_source")
SCORES = ("hidden", "all", "completed")


def _listed(value: Any, name: str) -> list[Any]:
    items = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    if not items:
        raise InputError(f"{name} is empty.")
    return items


def _counts(budget: Any, shape: tuple[int, int]) -> tuple[int, int]:
    sides = _listed(budget, "a budget")
    if len(sides) > 2:
        raise InputError(f"a budget is a number or (rows, columns), not {budget!r}.")

    def count(side: Any, length: int) -> int:
        if side is None:
            return length
        if isinstance(side, numbers.Integral):
            return _checks.integer(side, "a budget's count", 1, length)
        share = _checks.real(side, "a budget's share", 0, 1, closed=True)
        return max(1, round(_checks.real(share, "a budget's share", 0) * length))

    return count(sides[0], shape[0]), count(sides[-1], shape[1])


def _table(cells: Entries, shape: tuple[int, int]) -> Array:
    table = np.full(shape, np.nan)
    table[cells.rows, cells.cols] = cells.values
    return table


def _by_name(methods: Any, names: Sequence[str]) -> dict[str, Any]:
    if not isinstance(methods, Mapping):
        listed = _listed(methods, "methods")
        methods = {x if isinstance(x, str) else getattr(x, "__name__", repr(x)): x for x in listed}
        if len(methods) < len(listed):
            raise InputError("two methods have the same name. Name them with a dict.")
    for method in _listed(methods.values(), "methods"):
        if not callable(method):
            _checks.choice(method, "a method that is not a function", names)
    return dict(methods)


def _choose(
    parts: Decomposition,
    how: str,
    counts: tuple[int, int],
    replicates: bool,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    m, n = parts.shape
    if how == "passive":
        return simulate.passive((m, n), counts[0] / m, counts[1] / n, seed=rng)
    if how == "random":
        return np.sort(rng.choice(m, counts[0], False)), np.sort(rng.choice(n, counts[1], False))
    n_rows, n_cols = (None if k == all_ else k for k, all_ in zip(counts, (m, n), strict=True))
    seed = int(rng.integers(2**32))
    chosen = plan(parts, n_rows, n_cols, method=how, replicates=replicates, seed=seed)
    return chosen.rows, chosen.cols


def _score(
    name: str,
    predict: Callable[[], Any],
    truth: Array,
    cells: Entries,
    parts: Decomposition,
    score: str,
) -> dict[str, Any]:
    start = time.perf_counter()
    with collected_warnings() as warnings:
        found = predict()
        found = found.predict() if isinstance(found, Model) else found
    seconds = time.perf_counter() - start
    if hasattr(found, "reindex") and parts.row_labels is not None and found.shape == truth.shape:
        aligned = found.reindex(index=parts.row_labels, columns=parts.col_labels)
        found = aligned if aligned.notna().any(axis=None) else found
    estimate = plain_matrix(found, f"the result of {name}")
    if estimate.shape != truth.shape:
        raise InputError(
            f"{name} returned {size_text(estimate.shape)}, not {size_text(truth.shape)}."
        )
    errors, scored = estimate - truth, ~np.isnan(truth)
    if score == "hidden":
        scored[cells.rows, cells.cols] = False
    elif score == "completed":
        errors[cells.rows, cells.cols] = cells.values - truth[cells.rows, cells.cols]
    squares = errors[scored] ** 2 if scored.any() else np.array([np.nan])
    return {
        "mean_squared_error": squares.mean(),
        "max_squared_error": squares.max(),
        "seconds": seconds,
        "warning": " ".join(warnings),
    }


def _on_raw_scale(function: Callable[..., Any], source: Any, target: Array, labels: Labels) -> Any:
    """Calls a user's method with the counts that a logged target came from, and logs its result."""
    found = function(source, labels.wrap(np.expm1(target), None, None))
    found = found.predict() if isinstance(found, Model) else found
    return np.log1p(
        np.maximum(found if hasattr(found, "reindex") else plain_matrix(found, "it"), 0)
    )


def _gene_count(budget: Any, axis: int, genes: int) -> int:
    sides = _listed(budget, "a budget")
    if len(sides) == 2 and sides[axis] is not None:
        raise InputError(
            f"all the new samples are measured, so a budget counts genes, not {budget}."
        )
    return _counts(sides[1 - axis] if len(sides) == 2 else budget, (genes, genes))[0]


def _on_new_samples(rehearsal: panel.Rehearsal, options: dict[str, Any]) -> list[dict[str, Any]]:
    methods, axis, (samples, genes) = options["methods"], rehearsal.axis, rehearsal.values.shape
    is_default = isinstance(methods, list | tuple) and tuple(methods) == DEFAULT_METHODS
    methods = _by_name(panel.METHODS if is_default else methods, panel.METHODS)
    counts = [_gene_count(budget, axis, genes) for budget in options["budgets"]]
    ways = [_checks.choice(how, "a plan for new samples", panel.PLANS) for how in options["plans"]]
    runs, records = list(product(counts, ways, range(options["trials"]))), []
    with progress("Evaluating", len(runs)) as advance:
        for count, how, trial in runs:
            rng = np.random.default_rng([options["seed"], trial, count])
            chosen = rehearsal.choose(how, count, rng)
            measured = rehearsal.truth[:, chosen] + options["noise"] * rng.standard_normal(
                (samples, len(chosen))
            )
            measured = np.expm1(measured.clip(0)) if rehearsal.pending.logged else measured
            rows, cols = (count, samples) if axis else (samples, count)
            for name, method in methods.items():
                record = {"method": name, "plan": how, "n_rows": rows, "n_cols": cols}
                record |= {"share": count / genes, "trial": trial}
                records.append(record | rehearsal.run(method, chosen, measured, options["score"]))
            advance(1)
    return records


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
) -> Any:
    """Rehearse on a target that is known: hide, predict and score.

    Every method sees the same measurements. With `transform`, errors are on the log scale.

    Parameters
    ----------
    source : matrix or Decomposition
        The complete matrix: an array, a memory map, a SciPy sparse matrix, a pandas, polars or
        Arrow table, an xarray DataArray, an AnnData, a Dask or Zarr array, or `Entries`. NaN marks
        a gap.
    truth : matrix
        The known target, in any form that `fit` takes.
    budgets : list
        Each is (rows, columns), or one value for both. An int is a count, a float is a share, and
        None is all. With `new`, a budget counts genes.
    plans : str or list
        "random" takes that many lines, and "passive" takes each line independently. Any method of
        `plan` may be named too. With `new`, they are "random" and "auto".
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
        Of every random choice. The same input and seed give the same bits.
    merge_repeats : {"mean", "sum"}, optional
        How to merge source lines that share a label. Without it they are refused.
    new : {"rows", "cols"}, optional
        The axis of the source that holds samples, if the target's samples are new ones.
    transform : "log1p", optional
        For raw counts. The model works on log(1 + x), and results return to the input's scale.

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

    axis = None if new is None else NEW.index(_checks.choice(new, "new", NEW))
    pending = Pending(
        source, rank, seed=seed, merge_repeats=merge_repeats, transform=transform, new=axis
    )
    _checks.choice(score, "score", SCORES)
    _checks.real(noise, "noise", 0, closed=True)
    trials = _checks.integer(trials, "trials", 1, 10**6)
    budgets, plans = _listed(budgets, "budgets"), _listed(plans, "plans")
    if axis is not None:
        options = {"methods": methods, "budgets": budgets, "plans": plans, "trials": trials}
        options |= {"noise": noise, "score": score, "seed": seed}
        return pd.DataFrame(_on_new_samples(panel.Rehearsal(source, pending, truth, axis), options))

    shape, labels, named = pending.shape, pending.labels, _by_name(methods, list(NAMED))
    functions = {name: NAMED[x] if isinstance(x, str) else x for name, x in named.items()}
    require_memory(48.0 * shape[0] * shape[1], "scoring this matrix", "Evaluate on a pilot subset.")
    known = _table(averaged(as_entries(read_target(truth, shape, labels))), shape)
    known = _transform.log1p(known) if pending.logged else known
    sizes = [_counts(budget, shape) for budget in budgets]
    ways = [_checks.choice(how, "a plan", PLANS) for how in plans]
    runs, records = list(product(sizes, ways, range(trials))), []
    # The truth is already transformed, so the fits must not do it again.
    decomposed = pending.as_given()
    parts = Decomposition(
        replace(decomposed, logged=False, prepared=None) if pending.logged else decomposed
    )
    with progress("Evaluating", len(runs)) as advance:
        for counts, how, trial in runs:
            rng = np.random.default_rng([seed, trial, *counts])
            with collected_warnings():  # Whatever is wrong with a plan shows in its fits.
                rows, cols = _choose(parts, how, counts, replicates, rng)
            block = simulate.measure(known, rows, cols, noise=noise, seed=rng)
            cells = averaged(as_entries(block))
            for name, function in functions.items():
                record = {"method": name, "plan": how, "n_rows": counts[0], "n_cols": counts[1]}
                record |= {"share": counts[0] * counts[1] / known.size, "trial": trial}
                if len(cells.values):
                    if function in NAMED.values():
                        call = partial(function, parts, block)
                    elif pending.logged:
                        call = partial(
                            _on_raw_scale, function, source, _table(cells, shape), labels
                        )
                    else:
                        call = partial(
                            function, source, labels.wrap(_table(cells, shape), None, None)
                        )
                    record |= _score(some([name]), call, known, cells, parts, score)
                records.append(record)
            advance(1)
    columns = ["method", "plan", "n_rows", "n_cols", "share", "trial"]
    columns += ["mean_squared_error", "max_squared_error", "seconds", "warning"]
    return pd.DataFrame(records, columns=columns).fillna({"warning": "nothing was measured."})
