"""Draws pictures, with the `plot` extra.

Each function draws on `ax`, or on a new figure, and returns the axes.
"""

from typing import Any

import numpy as np

from crossfill._api.model import Model, fit_of
from crossfill._api.plans import Plan
from crossfill._api.spatial import QUALITIES, draw_map, draw_novelty, held_out_gene
from crossfill._core import checks
from crossfill._core.checks import Array
from crossfill._core.display import line_words, literal
from crossfill._core.errors import InputError, optional, some
from crossfill._data.containers import plain_matrix
from crossfill._output.tiles import render
from crossfill._paired.model import PairedFit
from crossfill._paired.outlook import whole_lines
from crossfill._source.decomposition import Decomposition, source_of
from crossfill._stats.changes import CALLED
from crossfill._stats.summary import TRUSTED

__all__ = [
    "budget",
    "evaluation",
    "heatmap",
    "held_out",
    "layout",
    "novelty",
    "picks",
    "reliability",
    "spatial",
    "spectrum",
    "volcano",
]

_MOST_LINES, _MOST_POINTS = 300, 20_000
_LEAST_Q = 1e-4  # Measured genes reach far less, and would flatten the others.
_NAMED_GENES = 4  # On each side of a volcano.


def _axes(ax: Any, given: Any, kind: type) -> Any:
    if not isinstance(given, kind):
        raise InputError(f"this plot takes a {kind.__name__}, not a {type(given).__name__}.")
    return ax or optional("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def spectrum(parts: Decomposition | Model | Plan, ax: Any = None) -> Any:
    """Draws the source's singular values, with the chosen rank.

    Parameters
    ----------
    parts : Decomposition, Model or Plan
        Whose source to show.
    ax : matplotlib Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> import crossfill as cf
    >>> mrna, protein = cf.datasets.cptac()
    >>> plan = cf.plan(mrna, 150, 48)
    >>> cf.plot.spectrum(plan).get_title()
    'Spectrum of the source'
    """
    found: Any = getattr(parts, "decomposition", parts)
    ax = _axes(ax, found, Decomposition)
    values = source_of(found).spectrum.values
    if not len(values):
        raise InputError("features that came without a source have no spectrum.")
    k = np.arange(1, len(values) + 1)
    ax.semilogy(k, values, "o-", color="0.7", markersize=4)
    ax.semilogy(k[: found.rank], found.singular_values, "o", markersize=4)
    ax.axvline(found.rank + 0.5, color="C1", linestyle="--", label=f"rank {found.rank}")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="Component", ylabel="Singular value", title="Spectrum of the source")
    ax.legend()
    return ax


def picks(plan: Plan, ax: Any = None, *, axis: str = "rows") -> Any:
    """Draws a plan's rows, or "cols", among all of them in the first two features.

    Parameters
    ----------
    plan : Plan
        A plan.
    ax : matplotlib Axes, optional
        Where to draw. By default it is a new figure.
    axis : {"rows", "cols"}
        Which picks to show.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> import crossfill as cf
    >>> mrna, protein = cf.datasets.cptac()
    >>> plan = cf.plan(mrna, 150, 48)
    >>> cf.plot.picks(plan).get_xlabel()
    'Feature 1'
    """
    ax, side = _axes(ax, plan, Plan), int(checks.choice(axis, "axis", ["rows", "cols"]) == "cols")
    source = source_of(plan.decomposition)
    basis, chosen = source.spectrum.bases[side], (plan.rows, plan.cols)[side]
    x, y = basis[:, 0], basis[:, 1] if basis.shape[1] > 1 else np.arange(len(basis))
    step, word = len(x) // _MOST_POINTS + 1, ("rows", "columns")[side]
    ax.scatter(x[::step], y[::step], s=8, color="0.75", linewidths=0, label=f"all {word}")
    ax.scatter(x[chosen], y[chosen], s=16, color="C3", linewidths=0, label="picked")
    labels = source.labels[side]
    named: list[int] = []
    for k in chosen[:8].tolist():
        if any(
            abs(x[k] - x[j]) < np.ptp(x) / 7 and abs(y[k] - y[j]) < np.ptp(y) / 20 for j in named
        ):
            continue  # Its label would cover an earlier one.
        named.append(k)
        text = literal(k if labels is None else labels[k])
        ax.annotate(text, (x[k], y[k]), (3, 3), textcoords="offset points", fontsize="small")
    ax.set(xlabel="Feature 1", ylabel="Feature 2" if basis.shape[1] > 1 else "Position")
    ax.set_title(f"{'Whole' if plan.shape == 'cross' else 'Picked'} {word} ({plan.method})")
    ax.legend()
    return ax


def layout(plan: Plan, ax: Any = None) -> Any:
    """Draws the part of the matrix that a plan measures, to scale, with the picked lines first.

    Parameters
    ----------
    plan : Plan
        A plan.
    ax : matplotlib Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> import crossfill as cf
    >>> mrna, protein = cf.datasets.cptac()
    >>> cf.plot.layout(cf.plan(mrna, 75, 5, shape="cross")).get_title()
    'The plan measures 10.0% of the entries'
    """
    ax, (m, n) = _axes(ax, plan, Plan), plan._source_shape
    # A panel picks no samples, and is measured in all.
    rows, cols = len(np.unique(plan.rows)) or m, len(np.unique(plan.cols)) or n
    for height, width in [(rows, n), (m, cols)] if plan.shape == "cross" else [(rows, cols)]:
        ax.fill_between([0, width], 0, height, color="C3", linewidth=0.5)
    ax.set(xlim=(0, n), ylim=(m, 0), xlabel="Columns", ylabel="Rows", facecolor="0.92")
    ax.set_title(f"The plan measures {plan._entries(rows, cols) / m / n:.1%} of the entries")
    return ax


def budget(plan: Plan, ax: Any = None) -> Any:
    """Draw what a plan's first picks would give.

    That is the variance of least squares, or a panel's correlation and each type's recall.

    Parameters
    ----------
    plan : Plan
        A plan.
    ax : matplotlib Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> import crossfill as cf
    >>> mrna, protein = cf.datasets.cptac()
    >>> plan = cf.plan(mrna, 150, 48)
    >>> cf.plot.budget(plan).get_title()
    'Error against budget'
    """
    ax, chart = _axes(ax, plan, Plan), plan._budget_chart()
    for label, (values, style) in chart.curves.items():
        ax.plot(chart.x, values, style, markersize=4, label=label)
    ax.set(xscale="log", xlabel=chart.x_label, ylabel=chart.y_label, title=chart.title)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(**({"yscale": "log"} if chart.is_logarithmic else {"ylim": (0, None)}))
    if len(chart.curves) > 1:
        ax.legend(fontsize="small")
    return ax


def evaluation(
    table: Any, ax: Any = None, *, metric: str = "mean_squared_error", x: str = "share"
) -> Any:
    """Medians and 10–90% bands of a table from `crossfill.evaluate`, against its column `x`.

    Parameters
    ----------
    table : DataFrame
        From `crossfill.evaluate`.
    ax : matplotlib Axes, optional
        Where to draw. By default it is a new figure.
    metric : str
        The column to show.
    x : str
        The column to show it against.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> import crossfill as cf
    >>> source, truth = cf.simulate.transfer(60, 40, 3)
    >>> table = cf.evaluate(source, truth, trials=2)
    >>> cf.plot.evaluation(table).get_ylabel()
    'Mean squared error'
    """
    import pandas as pd

    ax = _axes(ax, table, pd.DataFrame)
    for name in ("method", "plan", metric, x):
        checks.choice(name, "the column", list(table.columns))
    for (method, plan), runs in table.dropna(subset=metric).groupby(["method", "plan"], sort=False):
        low, middle, high = (runs.groupby(x)[metric].quantile(q) for q in (0.1, 0.5, 0.9))
        label = literal(f"{method}, {plan}" if table.plan.nunique() > 1 else method)
        (line,) = ax.plot(middle.index, middle, "o-", markersize=4, label=label)
        ax.fill_between(middle.index, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    ax.set_yscale("log" if metric != "coverage" and (table[metric] > 0).any() else "linear")
    ax.set_xlabel("Share of entries measured" if x == "share" else literal(x))
    ax.set_ylabel(literal(metric.replace("_", " ").capitalize()))
    ax.legend(fontsize="small")
    return ax


def held_out(model: Model, ax: Any = None) -> Any:
    """Predictions of measurements whose row, column or both were held out, against them.

    Parameters
    ----------
    model : Model
        A fitted model.
    ax : matplotlib Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> import crossfill as cf
    >>> mrna, protein = cf.datasets.cptac()
    >>> model = cf.fit(mrna, protein.iloc[:150, :48])
    >>> cf.plot.held_out(model).get_title()
    'Held-out predictions'
    """
    ax = _axes(ax, model, Model)
    groups = {name: x for name, x in fit_of(model).held_out_examples().items() if x.size}
    for name, (measured, predicted) in groups.items():
        ax.scatter(measured, predicted, s=8, alpha=0.5, linewidths=0, label=name)
    ax.set(xlabel="Measured", ylabel="Predicted", title="Held-out predictions")
    if groups:
        ax.axline((measured[0], measured[0]), slope=1, color="0.3", linewidth=1)
        ax.legend(markerscale=2)
    else:
        ax.text(0.5, 0.5, "Too little was measured", ha="center", transform=ax.transAxes)
    return ax


def _shown(measured: Array, length: int) -> tuple[Array, int]:
    """Returns the lines to show, and how many of them are measured.

    The measured lines come first and then the others, each thinned evenly.
    """
    seen = np.unique(measured)
    first, second = (
        lines[:: len(lines) * 2 // _MOST_LINES + 1]
        for lines in (seen, np.setdiff1d(np.arange(length), seen))
    )
    return np.append(first, second), len(first)


def _alike_together(values: Array, measured: int) -> Array:
    """Returns an order of the rows by clustering, within the first `measured` and the others."""
    from scipy.cluster.hierarchy import leaves_list, linkage

    x = values / (np.abs(values).max() or 1)
    x = x - x.mean(axis=0)
    x -= x.mean(axis=1, keepdims=True)
    x /= np.linalg.norm(x, axis=1, keepdims=True) + np.finfo(float).eps
    groups = np.split(np.arange(len(x)), [measured])
    return np.concatenate(
        [k[leaves_list(linkage(x[k], "ward"))] if len(k) > 2 else k for k in groups]
    )


def heatmap(
    model: Model, ax: Any = None, *, show: str = "completed", level: float = 0.9, sort: bool = False
) -> Any:
    """Draws the measurements, the completed matrix or its uncertainty, with measured lines first.

    A large matrix is thinned to about 300 rows and columns.

    Parameters
    ----------
    model : Model
        A fitted model.
    ax : matplotlib Axes, optional
        Where to draw. By default it is a new figure.
    show : {"completed", "measured", "uncertainty"}
        The uncertainty is the width of an interval.
    level : float
        The share of values that an interval should cover.
    sort : bool
        Whether to put similar lines together, so that structure shows. A panel model's genes are
        then standardised too.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> import crossfill as cf
    >>> mrna, protein = cf.datasets.cptac()
    >>> model = cf.fit(mrna, protein.iloc[:150, :48])
    >>> cf.plot.heatmap(model, sort=True).get_title()
    'Completed'
    """
    ax = _axes(ax, model, Model)
    checks.choice(show, "show", ["measured", "completed", "uncertainty"])
    fit = fit_of(model)
    arms = whole_lines(fit.observed) if isinstance(fit, PairedFit) else None
    (rows, height), (cols, width) = map(_shown, arms or fit.measured_lines, model.shape)
    values = render(fit.painter(True), rows, cols, [np.empty((len(rows), len(cols)))])[0]
    if sort:
        down, across = _alike_together(values, height), _alike_together(values.T, width)
        rows, cols, values = rows[down], cols[across], values[np.ix_(down, across)]
    measured = fit.measured_block(rows, cols)
    scale = measured[~np.isnan(measured)] if np.isfinite(measured).any() else values
    values = measured if show == "measured" else values
    is_relative = sort and fit.new is not None and show != "uncertainty"
    if is_relative:  # Genes' means differ far more than samples' do, which would hide the rest.
        whole = render(fit.painter(True), rows, cols, [np.empty(values.shape)])[0]
        deviations = whole.std(fit.new, keepdims=True)
        values = (values - whole.mean(fit.new, keepdims=True)) / np.where(deviations, deviations, 1)
        scale = np.array([-2.5, 2.5])
    if show == "uncertainty":
        low, high = (
            plain_matrix(x, "the interval") for x in model.predict_interval(rows, cols, level=level)
        )
        values = high - low
        scale = np.append(values[np.isfinite(values)], [] if np.isfinite(values).any() else [0])
    colours = optional("matplotlib", "plot").colormaps[
        "magma" if show == "uncertainty" else "viridis"
    ]
    least, most = np.percentile(scale, [1, 99])
    image = ax.imshow(
        values,
        colours.with_extremes(bad="0.92"),
        vmin=least,
        vmax=most,
        aspect="auto",
        interpolation="nearest",
    )
    ax.figure.colorbar(image, ax=ax, label="Deviations from the gene's mean" * is_relative)
    for set_ticks, seen, lines, turn in (
        (ax.set_yticks, height, rows, 90),
        (ax.set_xticks, width, cols, 0),
    ):
        count = 1 + (seen < len(lines))
        middles = [(seen - 1) / 2, (seen + len(lines) - 1) / 2]
        set_ticks(
            middles[:count],
            (["whole", "in part"] if arms else ["measured", "new"])[:count],
            rotation=turn,
            va="center" if turn else "top",
        )
    ax.tick_params(length=0)
    title = f"Width of the {level:.0%} interval" if show == "uncertainty" else show.capitalize()
    names = [word.capitalize() for word in line_words(fit.new)]
    ax.set(ylabel=names[0], xlabel=names[1], title=title)
    return ax


def reliability(model: Model, ax: Any = None) -> Any:
    """Draws a histogram of the correlations that a panel's model promises its unmeasured genes.

    Parameters
    ----------
    model : Model
        A model of new samples.
    ax : matplotlib Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> import crossfill as cf
    >>> mrna, _ = cf.datasets.cptac()
    >>> model = cf.fit(mrna.iloc[:, :60], mrna.iloc[:100, 60:], new="cols")
    >>> cf.plot.reliability(model).get_title()
    'What to expect of 1,400 unmeasured genes'
    """
    ax = _axes(ax, model, Model)
    if fit_of(model).new is None:
        raise InputError("only a model of new samples promises correlations.")
    table, kind = model.reliability(), "genes"
    if (table.measured == 0).any():
        table, kind = table[table.measured == 0], "unmeasured genes"
    edges = np.linspace(0, 1, 41)
    ax.hist(table.correlation.clip(0, 1), edges, alpha=0.8, label="with the truth")
    if table.beyond_depth.notna().any():
        beyond = table.beyond_depth.clip(0, 1)
        ax.hist(beyond, edges, histtype="step", linewidth=1.5, label="beyond depth")
    trusted = np.count_nonzero(table.beyond_depth.fillna(table.correlation) >= TRUSTED)
    ax.axvline(TRUSTED, color="0.3", linestyle="--", label=f"{trusted:,} can be trusted")
    ax.set(xlim=(0, 1), xlabel="Promised correlation", ylabel="Genes")
    ax.set_title(f"What to expect of {len(table):,} {kind}")
    ax.legend()
    return ax


def spatial(
    model: Model, ax: Any = None, *, show: str = "predicted", gene: str = "middling"
) -> Any:
    """Draws a map of one measured gene, or of its prediction when it is hidden.

    A gene's two maps have one colour scale, and the highest values lie on top.

    Parameters
    ----------
    model : Model
        Its samples are the rows of an AnnData with `obsm["spatial"]`, or with x and y in `obs`.
    ax : matplotlib Axes, optional
        Where to draw. By default it is a new figure.
    show : {"predicted", "measured"}
        Which to draw.
    gene : {"middling", "good", "poor"}
        How well the gene is predicted, among the measured ones.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> import anndata
    >>> import numpy as np
    >>> import crossfill as cf
    >>> cells = anndata.AnnData(cf.datasets.cptac()[0].T)
    >>> cells.obsm["spatial"] = np.random.default_rng(0).random((95, 2))
    >>> model = cf.fit(cells[:60], cells[60:, :100], new="rows")
    >>> cf.plot.spatial(model).get_title().endswith("predicted")
    True
    """
    ax = _axes(ax, model, Model)
    checks.choice(show, "show", ["measured", "predicted"])
    checks.choice(gene, "gene", list(QUALITIES))
    return draw_map(held_out_gene(model, QUALITIES[gene]), show, ax)


def novelty(model: Model, ax: Any = None) -> Any:
    """Draws how unlike the atlas each new sample is: as a map, or else as a histogram.

    Parameters
    ----------
    model : Model
        A model of new samples.
    ax : matplotlib Axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> import crossfill as cf
    >>> atlas, tissue = cf.simulate.tissue(800, 600, 200)
    >>> cf.plot.novelty(cf.fit(atlas, tissue[:, :60].copy(), new="rows")).get_title()
    'Novelty'
    """
    ax, fit = _axes(ax, model, Model), fit_of(model)
    if np.isnan(found := fit.sample_figures().get("novelty", np.full(1, np.nan))).all():
        raise InputError("only the default method for new samples gives their novelty.")
    return draw_novelty(fit, found, ax)


def volcano(changes: Any, ax: Any = None, *, group: Any = None) -> Any:
    """Draws each gene's change against its q-value, and names the surest unmeasured ones.

    Parameters
    ----------
    changes : DataFrame
        The result of `Model.compare`.
    ax : matplotlib Axes, optional
        Where to draw. By default it is a new figure.
    group : optional
        The group to show. By default it is the first.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> import crossfill as cf
    >>> atlas, tissue = cf.simulate.tissue(800, 600, 200)
    >>> changes = cf.fit(atlas, tissue[:, :60].copy(), new="rows").compare("cell_type")
    >>> cf.plot.volcano(changes, group="type 2").get_title().startswith("type 2")
    True
    """
    import pandas as pd

    ax = _axes(ax, changes, pd.DataFrame)
    if changes.empty or not {"group", "change", "q_value", "measured"} <= set(changes):
        raise InputError("this plot takes the table that `Model.compare` gives.")
    groups = changes.group.unique().tolist()
    if (group := groups[0] if group is None else group) not in groups:
        raise InputError(f"group={group!r} is not in the table, which has {some(groups, 10)}.")
    own = changes[changes.group == group]
    heights, called = -np.log10(own.q_value.clip(_LEAST_Q)), own.q_value <= CALLED
    for at, colour, marker, label in (
        (~called, "0.7", ".", "not called"),
        (called & ~own.measured, "C0", ".", "called, filled in"),
        (called & own.measured, "C1", "^", "called, measured"),
    ):
        label = f"{at.sum():,} {label}"
        ax.scatter(own.change[at], heights[at], s=16, c=colour, marker=marker, lw=0, label=label)
    named = own[called & ~own.measured] if (called & ~own.measured).any() else own[called]
    for sign, side in ((-1, "left"), (1, "right")):
        surest = named[sign * named.change > 0].sort_values("q_value")[:_NAMED_GENES]
        names = "\n".join(literal(str(x)) for x in surest.index)
        ax.text(0.5 + 0.48 * sign, 0.02, names, ha=side, size="small", transform=ax.transAxes)
    ax.axhline(-np.log10(CALLED), color="0.3", linestyle="--", linewidth=1)
    reach = 1.05 * np.nanmax(np.abs(own.change)) or 1
    ax.set(
        xlim=(-reach, reach),
        xlabel="Change",
        ylabel=f"−log₁₀ q-value, up to {-np.log10(_LEAST_Q):g}",
    )
    ax.set_title(f"{literal(str(group))}: {called.sum():,} of {len(own):,} genes differ")
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, -0.14),
        ncols=3,
        fontsize="small",
        frameon=False,
        handletextpad=0,
        columnspacing=0.8,
    )
    return ax
