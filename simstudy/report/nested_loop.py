"""The nested-loop plot: all the scenarios at a glance."""

from itertools import groupby
from typing import Any

import numpy as np

from fmcure_core.shared import Floats, plain
from simstudy.generate.scenario import SUBMODELS
from simstudy.report.picks import MOST_METHODS
from simstudy.report.sheet import Drawing, Sheet, colour_of, nothing_to_draw, wrapped
from simstudy.summarise.labels import heading
from simstudy.summarise.summary import Summary

_MOST_FACTORS = 8
_LEFT, _HEIGHT, _FACTOR = 0.95, 1.3, 0.42
#: The table, the row within a scenario and method, the measure, its scale and its ideal value.
_SERIES = {f"MSE, {name}": ("selection", place, "mse", 1, 0) for place, name in enumerate(SUBMODELS)} | {
    "Relative bias (%)": ("overall", 0, "relative_bias", 100, 0),
    "Coverage (%)": ("overall", 0, "coverage", 100, 95),
    "Relative bias (%),\nother estimands": ("overall", 1, "relative_bias", 100, 0),
    "Coverage (%),\nother estimands": ("overall", 1, "coverage", 100, 95),
}


def nested_loop(summary: Summary) -> Drawing:
    methods, factors = summary.contents.methods[:MOST_METHODS], summary.labels.factors[:_MOST_FACTORS]
    sheet, count = Sheet(summary, 9.0), len(summary.cells)
    inches, drawn = sheet.width - _LEFT - 0.1, False
    for title, (table, place, measure, scale, ideal) in _SERIES.items():
        series = {method: scale * _values(summary, table, place, measure, method) for method in methods}
        if all(np.isnan(values).all() for values, _ in series.values()):
            continue
        axes, drawn = sheet.panel(_LEFT, inches, _HEIGHT), True
        sheet.depth += _HEIGHT + 0.15
        axes.axhline(ideal, color="0.4", linewidth=0.7, linestyle=":")
        for index, (method, (values, errors)) in enumerate(series.items()):
            shade, x = colour_of(summary, method), np.arange(count) + (index + 1) / (len(methods) + 1)
            axes.plot(np.arange(count + 1).repeat(2)[1:-1], values.repeat(2), color=shade, linewidth=1.1)
            axes.vlines(x, values - errors, values + errors, shade, linewidth=0.9)
        axes.set(ylabel=title, xticks=[], xlim=(0, count))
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
    caption += " Other estimands are averaged apart." * any(each.scenario.estimands for each in summary.cells)
    if others := summary.labels.factors[_MOST_FACTORS:]:
        caption += f" These vary too, and are not drawn: {', '.join(map(heading, others))}."
    drawing = sheet.finish(caption, methods=len(summary.contents.methods) - len(methods))
    return drawing._replace(is_empty=count == 1)


def _values(summary: Summary, table: str, place: int, measure: str, method: str) -> Floats:
    """A measure and its error, by scenario."""
    found = [summary.rows(table, cell, method) for cell in summary.cells]
    return np.array(
        [[rows[place][key] if rows else np.nan for rows in found] for key in (measure, f"{measure}_mcse")]
    )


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
