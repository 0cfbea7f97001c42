"""One HTML page, with its pictures inside it."""

import base64
import io
from collections.abc import Callable, Sequence
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

from crossfill import plot
from crossfill._errors import optional
from crossfill._fitted import Model
from crossfill._planning.result import PanelPlan, Plan

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 72em; margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.5em; overflow-wrap: anywhere; }
pre { background: #f5f5f5; padding: 1em; white-space: pre-wrap; }
.notice { background: #fff4d6; border-left: 4px solid #d99a00; padding: .5em 1em; }
.figures { display: grid; gap: 1.5em; grid-template-columns: repeat(auto-fill, minmax(20em, 1fr)); }
figure { margin: 0; } img { width: 100%; } figcaption { color: #555; font-size: .9em; }
"""

Picture = tuple[Callable[..., Any], str]


def figure_of(draw: Callable[..., Any]) -> Any:
    figure = optional("matplotlib.figure", "plot").Figure((5.4, 4.2), layout="constrained")
    draw(ax=figure.subplots())
    return figure


def _spectrum(result: Model | Plan) -> Picture:
    return partial(plot.spectrum, result), "How much each pattern in the source matters."


def model_pictures(model: Model, level: float) -> list[Picture]:
    heatmap = partial(plot.heatmap, model, level=level)
    return [
        (partial(heatmap, show="measured"), "What was measured, gathered in one corner."),
        (
            partial(heatmap, show="completed"),
            "The same lines, filled in. Large matrices are thinned.",
        ),
        (partial(heatmap, show="uncertainty"), "Brighter entries are less certain."),
        (
            partial(plot.held_out, model),
            "Measurements predicted as if they had not been made. Nearer the line is better.",
        ),
        *([_spectrum(model)] if model.decomposition else []),
    ]


def plan_pictures(plan: Plan) -> list[Picture]:
    if isinstance(plan, PanelPlan):
        return [(partial(plot.budget, plan), "What a smaller panel would give.")]
    axes = [
        axis
        for axis, gains in (("rows", plan.row_gains), ("cols", plan.col_gains))
        if gains is not None
    ]
    return [
        *(
            (partial(plot.picks, plan, axis=axis), "The picks, among all candidates.")
            for axis in axes
        ),
        (
            partial(plot.budget, plan),
            "What stopping after the first picks would cost least squares.",
        ),
        _spectrum(plan),
    ]


def write_report(
    path: Path, title: str, summary: str, notices: Sequence[str], pictures: Sequence[Picture]
) -> None:
    figures = []
    for draw, caption in pictures:
        figure_of(draw).savefig(
            image := io.BytesIO(), format="png", dpi=130, metadata={"Software": None}
        )
        data = base64.b64encode(image.getvalue()).decode()
        figures.append(
            f'<figure><img src="data:image/png;base64,{data}" alt="{escape(caption)}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )
    page = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style><h1>{escape(title)}</h1>",
        *(f'<p class="notice">{escape(notice)}</p>' for notice in dict.fromkeys(notices)),
        f'<pre>{escape(summary)}</pre><div class="figures">',
        *figures,
        "</div></html>",
    ]
    path.write_text("\n".join(page), "utf-8", errors="replace")
