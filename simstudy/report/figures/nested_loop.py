"""The nested-loop plot: all the scenarios at a glance."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from fmcure_core.shared import SUBMODELS, Floats, plain
from simstudy.report.figures.figure_choices import MOST_METHODS
from simstudy.report.figures.sheet import Drawing, Sheet, colour_of, mostly_failed, nothing_to_draw, wrapped
from simstudy.report.terms import judged
from simstudy.summarise.labels import heading
from simstudy.summarise.summary import Summary

_MOST_FACTORS, _MOST_ESTIMANDS = 8, 3
_LEFT, _HEIGHT, _FACTOR = 0.95, 1.3, 0.42


class _Series(NamedTuple):
    title: str
    table: str
    #: The values that pick one of a scenario's and method's rows.
    row: dict[str, str]
    measure: str
    scale: float = 1
    ideal: float = 0


def _series(estimands: list[str]) -> Iterator[_Series]:
    """A user's estimands are never averaged, as methods and scenarios need not share them."""
    for name in SUBMODELS:
        yield _Series(f"MSE, {name}", "selection", {"submodel": name}, "mse")
    yield _Series("Relative bias (%)", "overall", {}, "relative_bias", 100)
    yield _Series("Coverage (%)", "overall", {}, "coverage", 100, 95)
    for name in estimands:
        row, words = {"submodel": "other", "term": name}, wrapped(name, 20, 1)
        yield _Series(f"Bias,\n{words}", "estimates", row, "bias")
        yield _Series(f"Coverage (%),\n{words}", "estimates", row, "coverage", 100, 95)


def nested_loop(summary: Summary) -> Drawing:
    methods, factors = summary.contents.methods[:MOST_METHODS], summary.labels.factors[:_MOST_FACTORS]
    sheet, count = Sheet(summary, 9.0), len(summary.cells)
    inches, drawn = sheet.width - _LEFT - 0.1, False
    # Each line is thinner than those under it, so that equal values all show.
    widths = np.linspace(min(0.5 + 0.5 * len(methods), 2.0), 0.7, len(methods))
    estimands = [name for submodel, name in judged(summary, "bias") if submodel == "other"]
    for each in _series(estimands[:_MOST_ESTIMANDS]):
        series = {method: _values(summary, each, method) for method in methods}
        if all(np.isnan(values).all() for values, _ in series.values()):
            continue
        axes, drawn = sheet.panel(_LEFT, inches, _HEIGHT), True
        sheet.depth += _HEIGHT + 0.15
        axes.axhline(each.ideal, color="0.4", linewidth=0.7, linestyle=":")
        for index, (method, (values, errors)) in enumerate(series.items()):
            shade, x = colour_of(summary, method), np.arange(count) + (index + 1) / (len(methods) + 1)
            axes.plot(
                np.arange(count + 1).repeat(2)[1:-1], values.repeat(2), color=shade, linewidth=widths[index]
            )
            axes.vlines(x, values - errors, values + errors, shade, linewidth=0.9)
        axes.set(ylabel=each.title, xticks=[], xlim=(0, count))
        axes.locator_params(axis="y", nbins=5)
    if not drawn:
        return nothing_to_draw(summary, "No fit gave a result.")
    for name in factors:
        _steps(sheet.panel(_LEFT, inches, _FACTOR), summary, name, inches / count)
        sheet.depth += _FACTOR + 0.05
    sheet.legend(methods)
    caption = (
        "Nested-loop plot: every scenario side by side, with the settings that vary stepping through their "
        "values underneath. Upright lines are one Monte Carlo error either side, and dotted lines the ideal. "
        "Bias and coverage are means over the nonzero coefficients of the submodels that a method has."
    )
    caption += mostly_failed(summary, summary.cells, methods)
    if len(estimands) > _MOST_ESTIMANDS:
        caption += f" {_MOST_ESTIMANDS} of the {len(estimands)} other estimands are shown."
    if others := summary.labels.factors[_MOST_FACTORS:]:
        caption += f" These vary too, and are not drawn: {', '.join(map(heading, others))}."
    drawing = sheet.finish(caption, methods=len(summary.contents.methods) - len(methods))
    return drawing._replace(is_empty=count == 1)


def _values(summary: Summary, series: _Series, method: str) -> Floats:
    """A measure and its error, by scenario."""
    values = np.full((2, len(summary.cells)), np.nan)
    for place, cell in enumerate(summary.cells):
        for row in summary.rows(series.table, cell, method):
            if series.row.items() <= row.items():
                values[:, place] = row[series.measure], row[f"{series.measure}_mcse"]
    return series.scale * values


def _steps(axes: Any, summary: Summary, name: str, inches: float) -> None:
    """Each step bears its value. If one is too short for that, the values are listed instead."""
    values = [summary.labels.value(cell, name) for cell in summary.cells]
    levels = sorted(dict.fromkeys(values), key=_as_number)
    heights = np.array([levels.index(value) for value in values]) / max(len(levels) - 1, 1)
    axes.plot(np.arange(len(values) + 1).repeat(2)[1:-1], heights.repeat(2), color="0.35", linewidth=0.8)
    runs = [(value, len(list(run))) for value, run in groupby(values)]
    words = [
        wrapped(value, max(int(17 * inches * length), 1), 2) if inches * length > 0.3 else plain(value)
        for value, length in runs
    ]
    look, start = {"fontsize": 7, "va": "bottom"}, 0
    if all(len(value.split()[0]) <= 17 * inches * length for value, length in runs if value.strip()):
        for text, (_, length) in zip(words, runs, strict=True):
            axes.text(start + length / 2, heights[start] + 0.05, text, ha="center", linespacing=0.95, **look)
            start += length
    else:
        axes.text(0, 1.05, wrapped(f"From low to high: {', '.join(levels)}", 140, 1), **look)
    where = {"xycoords": "axes fraction", "ha": "right", "va": "center", "fontsize": 7.5}
    axes.annotate(wrapped(heading(name), 13, 3), (-0.008, 0.4), **where)
    axes.set(xlim=(0, len(values)), ylim=(-0.1, 2.1))
    axes.set_axis_off()


def _as_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return -np.inf if text == "none" else np.inf
