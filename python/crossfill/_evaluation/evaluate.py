"""Scores methods on a known target, by hiding some of it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from crossfill._core import checks
from crossfill._core.errors import InputError, some
from crossfill._core.machine import require_memory
from crossfill._core.progress import progress
from crossfill._data.intake import take_entries
from crossfill._evaluation.designs import check_budget, named_designs, selection_of
from crossfill._evaluation.paired import PairedRehearsal
from crossfill._evaluation.panel import PanelRehearsal
from crossfill._evaluation.rehearsal import Draw, Rehearsal, Selection, listed
from crossfill._evaluation.trial import own_copy, run_trial
from crossfill._paired.limits.refusals import refuse_unserved
from crossfill._panel.options import PanelOptions
from crossfill._source.lazy_source import LazySource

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


def _rehearsal(
    lazy_source: LazySource, truth: Any, options: PanelOptions, bounds: Any, limit: Any
) -> Rehearsal:
    (rows, cols), limits = lazy_source.shape, lazy_source.spec(checks.bounds(bounds)).bounds
    refuse_unserved(limit, "auto", lazy_source.new is not None, False)
    if lazy_source.new is None:
        entries = take_entries(truth, lazy_source.spec())
        size = _BYTES_PER_ENTRY * rows * cols
        require_memory(size, "scoring this matrix", "Evaluate on a pilot subset.")
        return PairedRehearsal(lazy_source, entries, limits, limit)
    known = options.read_target(truth, lazy_source.spec())
    size = _BYTES_PER_ENTRY * len(known) * (rows if lazy_source.new else cols)
    require_memory(size, "scoring this matrix", "Use fewer samples.")
    return PanelRehearsal(lazy_source, known, options, limits)


def _draws(
    rehearsal: Rehearsal,
    design: Any,
    size: tuple[int, int] | None,
    seeds: list[list[int]],
    choose: Any,
    noise: float,
) -> Iterator[Draw]:
    """Yields a draw for each seed, or only one if they would all be the same."""
    rngs = [rehearsal.generator(seed, size or (0, 0)) for seed in seeds]
    found = [choose(design, size, rng) for rng in (rngs if size else rngs[:1])] * (
        1 if size else len(rngs)
    )
    is_fixed = not noise and all(x.is_like(found[0]) for x in found[1:])
    for selection, rng in zip(found[:1] if is_fixed else found, rngs, strict=False):
        draw = rehearsal.draw(selection, noise, rng)
        yield replace(draw, share=selection.share) if selection.share else draw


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
    groups: Any = None,
    bounds: Any = "auto",
    detection_limit: Any = None,
) -> Any:
    """Rehearse on a target that is known: hide, predict and score.

    Every method sees the same measurements, and a function gets its own copies of them and of the
    source. With `transform`, errors and widths are on the log scale.

    Parameters
    ----------
    source : matrix or Decomposition
        The complete matrix, in any form that `fit` takes.
    truth : matrix
        The known target, in any form that `fit` takes.
    budgets : list
        Each is (rows, columns), or one value for both. An int is a count, a float is a share, and
        None is all. With `new`, a budget counts genes.
    plans : design, list or dict
        "random" takes that many lines, and "passive" takes each line independently. Any method of
        `plan` may be named too. "cross" measures the budget's rows whole and its columns whole, so
        its share is larger. "above_limit", "by_value" and "by_batch" measure the budget's number of
        entries, by the masks of `crossfill.simulate`. With `new`, the names are "random" and
        "auto". A function f(source, n_rows, n_cols, rng) returns (rows, cols) as positions, a Plan
        or a mask. A fixed Plan or mask ignores the budgets. A mask is True where it measures.
    methods : list or dict
        "auto", names in `crossfill.baselines`, or functions f(source, target). A function gets a
        full-size target with NaN where hidden, and returns a matrix, a Model, or (estimate, low,
        high) with 90% intervals. With `new`, the names are "auto", "least_squares" and "means".
    trials : int
        The number of draws for each budget. A design that always measures the same gets one, unless
        there is `noise`.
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
    groups : str or array, optional
        As in `fit`. The plan "auto" for new samples then keeps those types apart.
    bounds : "auto", None or (low, high)
        As in `fit`, for the method "auto".
    detection_limit : "auto", float or array, optional
        As in `fit`, for the method "auto".

    Returns
    -------
    DataFrame
        A row for each fit, with its errors, its time and its warnings. With `new`, it has the mean
        correlation too. `measured` counts the entries that the trial really measured. `coverage`
        and `width` are of 90% intervals, for a method that gives them. A method that raises or
        leaves a NaN scores NaN, and its `warning` says why.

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
        lazy_source,
        counts=counts,
        platform=platform,
        batch=batch,
        coordinates=coordinates,
        groups=groups,
    )
    rehearsal = _rehearsal(lazy_source, truth, options, bounds, detection_limit)
    methods, designs = _by_name(methods, rehearsal), named_designs(plans, rehearsal.plans)
    sizes = [rehearsal.counts(budget) for budget in listed(budgets, "budgets")]
    is_fixed = {name: not (isinstance(x, str) or callable(x)) for name, x in designs.items()}
    runs: list[Any] = [(None, name) for name in designs if is_fixed[name]]
    runs = [(size, name) for size in sizes for name in designs if not is_fixed[name]] + runs
    data = rehearsal.truth.shape, rehearsal.labels, rehearsal.new
    # The fixed designs are read first, so that a wrong one costs no fit.
    fixed = {
        name: selection_of(x, some([name]), *data) for name, x in designs.items() if is_fixed[name]
    }

    def choose(name: str, size: tuple[int, int] | None, rng: np.random.Generator) -> Selection:
        if size is None:
            return fixed[name]
        if isinstance(design := designs[name], str):
            return rehearsal.choose(design, size, replicates, rng)
        found = selection_of(design(own_copy(source, lazy_source), *size, rng), some([name]), *data)
        check_budget(found, some([name]), size)
        return found

    records, seeds = [], [[seed, trial] for trial in range(trials)]
    with progress("Evaluating", len(runs)) as advance:
        for size, how in runs:
            lines = size or fixed[how].line_counts
            for trial, draw in enumerate(_draws(rehearsal, how, size, seeds, choose, noise)):
                for name, method in methods.items():
                    record = {"method": name, "plan": how, "n_rows": lines[0], "n_cols": lines[1]}
                    record |= {
                        "share": draw.share,
                        "trial": trial,
                        "measured": len(draw.entries.values),
                    }
                    if record["measured"]:
                        own = None if isinstance(method, str) else own_copy(source, lazy_source)
                        record |= run_trial(rehearsal, own, method, some([name]), draw, score)
                    records.append(record)
            advance(1)
    columns = ["method", "plan", "n_rows", "n_cols", "share", "trial"]
    columns += ["mean_squared_error", "max_squared_error"] + ["correlation"] * (new is not None)
    columns += ["seconds", "warning", "measured", "coverage", "width"]
    return pd.DataFrame(records, columns=columns).fillna({"warning": "nothing was measured."})
