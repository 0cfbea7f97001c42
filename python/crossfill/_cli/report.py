"""Writes the report, which is one HTML page with its pictures inside it."""

import base64
import io
import shlex
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from crossfill import plot
from crossfill._api.model import Model, fit_of
from crossfill._api.plans import Plan
from crossfill._api.spatial import QUALITIES, coordinates, draw_map, held_out_gene
from crossfill._core.background import in_background
from crossfill._core.checks import AXIS_NAMES
from crossfill._core.display import html_table, line_words, number
from crossfill._core.errors import optional
from crossfill._core.progress import progress
from crossfill._stats.summary import Summary
from crossfill._version import __version__

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 72em; margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.5em; } h2 { font-size: 1.2em; margin-top: 1.6em; } h3 { font-size: 1em; }
h1, code, .notice { overflow-wrap: anywhere; }
table { border-collapse: collapse; } th, td { padding: .3em 1em .3em 0; vertical-align: top; }
.tables th { overflow-wrap: anywhere; }
.tables thead th { overflow-wrap: normal; } .tables td { white-space: nowrap; }
tr { border-bottom: 1px solid #e4e4e4; } thead th { color: #555; font-weight: normal; }
section, .grid > div { overflow-x: auto; }
.notice { white-space: pre-line;
  background: #fff4d6; border-left: 4px solid #d99a00; padding: .5em 1em; }
.grid { display: grid; gap: 1.5em;
  grid-template-columns: repeat(auto-fill, minmax(min(20em, 100%), 1fr)); }
.tables { grid-template-columns: repeat(auto-fill, minmax(min(28em, 100%), 1fr)); }
.wide { grid-template-columns: repeat(auto-fit, minmax(min(26em, 100%), 1fr)); }
.pairs { display: grid; gap: 1em; grid-template-columns: 1fr 1fr; }
figure { margin: 0; } img { width: 100%; } figcaption, footer { color: #555; font-size: .9em; }
footer { margin-top: 2em; }
"""
_MOST_VOLCANOES = 24  # More would take longer to draw than to compare.
# A model's pictures have labels of known length, and fitting margins would double their time.
_MARGINS = {"left": 0.16, "right": 0.95, "bottom": 0.125, "top": 0.92}
_COMPRESSION = 2  # zlib's usual level is much slower, and saves little on these pictures.
_NAMED = 10  # Lines at each end of a ranking.
_FIGURES = {
    "correlation": "Correlation",
    "beyond_depth": "Beyond depth",
    "expected_error": "Error",
    "support": "Support",
    "novelty": "Novelty",
}

Picture = tuple[Callable[..., Any], str]


@dataclass
class Page:
    """Holds the parts of a report. All but the pictures are HTML already."""

    answers: str
    pictures: list[Picture]
    sections: dict[str, str] = field(default_factory=dict)
    details: str = ""
    lead: list[Picture] = field(default_factory=list)  # They stand beside the answers,
    novel: list[Picture] = field(default_factory=list)  # and then come these,
    maps: list[Picture] = field(default_factory=list)  # and these in pairs.
    margins: dict[str, float] | None = None  # Without them, each picture's are fitted to its text.


def _ranking(title: str, table: Any) -> str:
    columns = [name for name in _FIGURES if name in table]
    rows = (
        [name, *(f"{x:,}" if isinstance(x, int) else number(x) for x in values)]
        for name, *values in table[columns].itertuples()
    )
    return (
        f"<div><h3>{title}</h3>{html_table(rows, ['', *map(_FIGURES.__getitem__, columns)])}</div>"
    )


def _rankings(model: Model) -> str:
    parts = []
    for axis, word in zip(AXIS_NAMES, line_words(fit_of(model).new), strict=True):
        table = model.reliability(axis)
        if "correlation" in table:
            hidden = table[table.measured == 0]
            table = (hidden if len(hidden) else table).sort_values(
                ["beyond_depth", "correlation"], ascending=False
            )
        else:
            table = table.dropna(subset="expected_error").sort_values("expected_error")
        if count := min(_NAMED, max(len(table) // 2, min(len(table), 1))):
            parts += [_ranking(f"Most reliable {word}", table[:count])] * (word != "samples")
            parts.append(_ranking(f"Least reliable {word}", table[::-1][:count]))
    return f'<div class="grid tables">{"".join(parts)}</div>'


def _spectrum(result: Model) -> Picture:
    return partial(plot.spectrum, result), "How much each pattern in the source matters."


def _maps(model: Model) -> list[Picture]:
    """Returns pairs of maps, for genes from well predicted to poorly."""
    pictures: list[Picture] = []
    for quality, quantile in QUALITIES.items() if coordinates(fit_of(model)) is not None else ():
        gene = held_out_gene(model, quantile)
        draw = partial(draw_map, gene, as_image=True)
        pictures += [
            (partial(draw, "measured"), f"A {quality} gene, as it was measured."),
            (
                partial(draw, "predicted"),
                f"The same gene, hidden and predicted. The two correlate {gene.correlation:.2f}.",
            ),
        ]
    return pictures


def model_page(model: Model, summarise: Callable[[], Summary], level: float) -> Page:
    """Returns a model's page. `summarise` is called last, as another thread may be at it."""
    optional("matplotlib.figure", "plot")
    maps, summary = _maps(model), summarise()
    heatmap = partial(plot.heatmap, model, level=level, sort=True)
    pictures: list[Picture] = [
        (
            partial(plot.held_out, model),
            "Measurements predicted as if they had not been made. Nearer the line is better.",
        ),
        (partial(heatmap, show="measured"), "What was measured. Similar lines lie together."),
        (
            partial(heatmap, show="completed"),
            "The same lines, filled in. Large matrices are thinned.",
        ),
        (partial(heatmap, show="uncertainty"), "Brighter entries are less certain."),
        *([_spectrum(model)] if model.decomposition else []),
    ]
    sections = {"What to believe": _rankings(model)}
    page = Page(html_table(summary._answers()), pictures, sections, summary._details_html())
    if summary.new:
        caption = "The correlation to expect between each gene's predictions and its real values."
        page.lead = [(partial(plot.reliability, model), caption)]
    if summary.novel_samples:
        page.novel = [
            (
                partial(plot.novelty, model),
                "High novelty marks samples that the atlas lacks. Do not trust their values.",
            )
        ]
    page.maps, page.margins = maps, _MARGINS
    return page


def plan_page(plan: Plan) -> Page:
    pictures: list[Picture] = [
        (partial(getattr(plot, name), plan, **options), caption)
        for name, options, caption in plan._pictures()
    ]
    sections = {
        f"{word}, most useful first": f"<p>{escape(', '.join(names))}</p>"
        for word, names in plan._picked().items()
    }
    return Page(
        html_table(plan._answers()) + plan._budget_html(),
        pictures,
        sections,
        html_table(plan._details()),
    )


def evaluation_page(table: Any, medians: Any, answers: list[tuple[str, str]]) -> Page:
    metrics = [x for x in ("correlation", "mean_squared_error", "max_squared_error") if x in table]
    pictures: list[Picture] = [
        (partial(plot.evaluation, table, metric=x), "Medians, with 10–90% bands.") for x in metrics
    ]
    rows = ([number(x) if isinstance(x, float) else x for x in row] for row in medians.to_numpy())
    header = [name.replace("_", " ") for name in medians.columns]
    return Page(html_table(answers), pictures, details=html_table(rows, header))


def comparison_page(table: Any, answers: list[tuple[str, str]]) -> Page:
    pictures: list[Picture] = [
        (partial(plot.volcano, table, group=group), "Genes above the line are called.")
        for group in table.group.unique()[:_MOST_VOLCANOES]
    ]
    return Page(html_table(answers), pictures)


def _figure(draw: Callable[..., Any], caption: str, margins: dict[str, float] | None) -> str:
    layout = "none" if margins else "constrained"
    figure = optional("matplotlib.figure", "plot").Figure((5.4, 4.2), 130, layout=layout)
    draw(ax=figure.subplots(gridspec_kw=margins))
    # `savefig` would draw it twice.
    canvas = optional("matplotlib.backends.backend_agg", "plot").FigureCanvasAgg(figure)
    canvas.draw()
    pixels = optional("PIL.Image", "plot").fromarray(np.asarray(canvas.buffer_rgba()))
    pixels.convert("RGB").save(image := io.BytesIO(), "png", compress_level=_COMPRESSION)
    data = base64.b64encode(image.getvalue()).decode()
    return (
        f'<figure><img src="data:image/png;base64,{data}" alt="{escape(caption)}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _drawn(page: Page, is_unwanted: Callable[[], bool] = bool) -> list[str]:
    """Returns the HTML of each of the page's groups of pictures."""
    groups = page.lead, page.novel, page.maps, page.pictures
    with progress("Drawing the report", sum(map(len, groups)), "picture") as advance:

        def drawn(picture: Picture) -> str:
            figure = "" if is_unwanted() else _figure(*picture, page.margins)
            advance(1)
            return figure

        return ["".join(map(drawn, group)) for group in groups]


def write_report(
    path: Path, title: str, page: Page, notices: Sequence[str], words: Sequence[str]
) -> None:
    """Draws the pictures and writes the page.

    `notices` may still grow while the pictures are drawn. `words` are the command's arguments.
    """
    _write(path, title, page, _drawn(page), notices, words)


@contextmanager
def reporting(
    path: Path, title: str, make: Callable[[], Page], notices: Sequence[str], words: Sequence[str]
) -> Iterator[None]:
    """Makes a page and draws its pictures during the block, and then writes it.

    If the block fails or is interrupted, no further picture is begun.
    """
    has_ended = threading.Event()
    with in_background(lambda: (page := make(), _drawn(page, has_ended.is_set))) as finish:
        try:
            yield
            _write(path, title, *finish(), notices, words)
        finally:
            has_ended.set()


def _write(
    path: Path,
    title: str,
    page: Page,
    pictures: list[str],
    notices: Sequence[str],
    words: Sequence[str],
) -> None:
    lead, novel, maps, figures = pictures
    warnings = "".join(f'<p class="notice">{escape(x)}</p>' for x in dict.fromkeys(notices))
    sections = {"Samples unlike the atlas": f'<div class="pairs">{novel}</div>'} if novel else {}
    sections |= {"Hidden genes": f'<div class="pairs">{maps}</div>'} if maps else {}
    sections |= page.sections
    sections |= {
        "Pictures": f'<div class="grid">{figures}</div>',
        "Technical figures": page.details,
    }
    lines = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style><h1>{escape(title)}</h1>",
        f"<section>{warnings or '<p>The run raised no warning.</p>'}</section>",
        f'<section class="{"grid wide" if lead else ""}">{lead}<div>{page.answers}</div></section>',
        *(f"<h2>{escape(name)}</h2><section>{html}</section>" for name, html in sections.items()),
        f"<footer>Made by crossfill {__version__} with the command",
        f"<code>{escape(shlex.join(['crossfill', *words]))}</code></footer></html>",
    ]
    path.write_text("\n".join(lines), "utf-8", errors="replace")
