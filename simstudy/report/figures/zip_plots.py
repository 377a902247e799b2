"""Zip plots (Morris, White and Crowther 2019): every replication's interval."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from fmcure_core.shared import Floats
from simstudy.fit.cell import Cell
from simstudy.fit.methods import label
from simstudy.report.figures.figure_choices import MOST_METHODS, asked_of, picks, spread
from simstudy.report.figures.sheet import (
    LINE,
    Drawing,
    Sheet,
    colour_of,
    lines_in,
    nothing_to_draw,
    scenario_title,
    titled,
    wrapped,
)
from simstudy.report.terms import Term, featured, judged, name_of
from simstudy.summarise.evidence import share_interval
from simstudy.summarise.summary import Summary

_MOST_INTERVALS, _MOST_ROWS, _ACROSS = 400, 12, 5
#: In inches.
_LEFT, _HEIGHT, _HALF_LABEL = 0.6, 1.3, 0.15


class _Panel(NamedTuple):
    method: str
    term: Term
    truth: float
    ends: Floats
    replications: int
    limits: tuple[float, float]


def zip_plots(summary: Summary) -> Drawing:
    wanted = asked_of(summary, "zip_plots")
    chosen = [(submodel, term) for submodel, term in wanted.pop("terms", [])]
    cells, methods = picks(summary, wanted or asked_of(summary, "figure2"), 2)
    rows = [
        (cell, term, ends)
        for cell in (cells if wanted else cells[:3])
        for term in chosen or _usual_terms(summary, cell)
        if (ends := _intervals(summary, cell, term, methods[:MOST_METHODS]))
    ]
    if not rows:
        return nothing_to_draw(summary, "No method gave intervals for these terms.")
    most = max(len(ends) for *_, ends in rows)
    # A line holds one term's methods or, where there is one method, a scenario's terms.
    groups: dict[tuple[Cell, Term | None], list[_Panel]] = {}
    for cell, term, ends in rows[:_MOST_ROWS]:
        truth = cell.scenario.truth_of(term)
        limits = _limits(np.hstack(list(ends.values())), truth)
        done = {method: int(fits.done.sum()) for method, fits in summary.contents.fits[cell.key].items()}
        panels = [_Panel(method, term, truth, own, done[method], limits) for method, own in ends.items()]
        groups.setdefault((cell, term if most > 1 else None), []).extend(panels)
    longest = max(map(len, groups.values()))
    across = -(-longest // -(-longest // _ACROSS))
    sheet, section = Sheet(summary, 9.0 if across > 3 else 7.2), None
    for (cell, _), panels in groups.items():
        if section != (section := cell):
            sheet.heading(scenario_title(summary, cell))
        for first in range(0, len(panels), across):
            _line(sheet, panels[first : first + across], (sheet.width - _LEFT) / across)
    caption = (
        "Zip plots: each replication's 95% interval, ranked by how far the truth (vertical line) lies from "
        "its centre, in half-widths. Grey intervals cover it, and coloured ones miss. The shaded band, "
        "also in brackets, is the coverage's 95% Monte Carlo interval, which should hold the dashed 95."
    )
    if len(rows) > _MOST_ROWS:
        caption += f" There is room for only {_MOST_ROWS} of the {len(rows)} rows."
    shown = list(dict.fromkeys(cell for cell, *_ in rows[:_MOST_ROWS]))
    return sheet.finish(caption, shown, len(methods) - MOST_METHODS)


def _line(sheet: Sheet, panels: list[_Panel], step: float) -> None:
    names = [wrapped(_name(each), int(15 * step)) for each in panels]
    terms = [wrapped(f"Interval for {name_of(sheet.summary, each.term)}", int(16 * step)) for each in panels]
    sheet.depth += 0.125 * (1 + lines_in(*names)) + 0.03
    for column, panel in enumerate(panels):
        axes = sheet.panel(_LEFT + column * step, step - 0.15, _HEIGHT)
        coverage = _zip(axes, panel.ends, panel.truth, panel.limits, colour_of(sheet.summary, panel.method))
        axes.set_xticks(_inner_ticks(panel.limits, step - 0.15))
        titled(axes, f"{names[column]}\n{coverage}", 7.5)
        axes.set_xlabel(terms[column], fontsize=7.5, labelpad=2)
        axes.set_yticks([] if column else [0, 50, 95])
        axes.set_ylabel("" if column else "Centile of distance", fontsize=7.5)
    sheet.depth += _HEIGHT + 0.27 + LINE * lines_in(*terms)


def _inner_ticks(limits: tuple[float, float], inches: float) -> Floats:
    """Returns round values whose labels stay under their own panel, clear of the next one's."""
    margin = (limits[1] - limits[0]) * _HALF_LABEL / inches
    low, high = limits[0] + margin, limits[1] - margin
    ticks = MaxNLocator(3 if inches < 2 else 5, steps=[1, 2, 5, 10]).tick_values(low, high)
    return np.array([each for each in ticks if low <= each <= high])


def _name(panel: _Panel) -> str:
    count = panel.ends.shape[1]
    return f"{label(panel.method)} (n = {count:,})" if count < panel.replications else label(panel.method)


def _usual_terms(summary: Summary, cell: Cell) -> list[Term]:
    """The first nonzero slope of each submodel, or the first estimand of the user's own."""
    covered = set(judged(summary, "coverage", [cell]))
    terms = sorted(filter(covered.__contains__, featured([cell])), key=lambda term: term[1] == "Intercept")
    return sorted({term[0]: term for term in terms[::-1]}.values())


def _intervals(summary: Summary, cell: Cell, term: Term, methods: list[str]) -> dict[str, Floats]:
    """Lower and upper ends, for the methods that have any."""
    terms, found = [each[:2] for each in cell.scenario.truths], {}
    if term not in terms or not cell.scenario.can_judge(cell.scenario.truths[terms.index(term)]):
        return {}
    for method in methods:
        if fits := summary.contents.fits[cell.key].get(method):
            ends = np.array([fits.values[end][:, terms.index(term)] for end in ("lower", "upper")])
            if (given := ~np.isnan(ends).any(axis=0)).any():
                found[method] = ends[:, given]
    return found


def _limits(ends: Floats, truth: float) -> tuple[float, float]:
    """A few huge intervals must not squeeze all the others into a line."""
    low, high = np.quantile(np.r_[ends[np.isfinite(ends)], truth], [0.005, 0.995])
    low, high = min(low, truth), max(high, truth)
    pad = 0.06 * (high - low) or 1.0
    return low - pad, high + pad


def _zip(axes: Any, ends: Floats, truth: float, limits: tuple[float, float], shade: str) -> str:
    lower, upper = ends.clip(-1e100, 1e100)
    misses = (truth < lower) | (upper < truth)
    distance = np.abs(lower + upper - 2 * truth) / np.maximum(upper - lower, 1e-100)
    shown = np.array(spread(np.lexsort((distance, misses)).tolist(), _MOST_INTERVALS))
    centile = 100 * (np.arange(len(shown)) + 0.5) / len(shown)
    for missed, tone in ((False, "0.68"), (True, shade)):
        own = misses[shown] == missed
        left, right, y = lower[shown][own].clip(*limits), upper[shown][own].clip(*limits), centile[own]
        # One broken line is much quicker to draw than many.
        x = np.column_stack([left, right, np.full(len(y), np.nan)]).ravel()
        axes.plot(
            x, y.repeat(3), color=tone, linewidth=np.clip(80 / len(shown), 0.3, 2), solid_capstyle="butt"
        )
        # A dropped term's interval is the point zero.
        if (point := left == right).any():
            axes.plot(left[point], y[point], ".", color=tone, markersize=3)
    low, high = 100 * np.array(share_interval(int((~misses).sum()), len(misses)))
    axes.axhspan(low, high, color=shade, alpha=0.15, linewidth=0)
    axes.axvline(truth, color="black", linewidth=0.7)
    axes.axhline(95, color="0.2", linewidth=0.6, linestyle="--")
    axes.set(xlim=limits, ylim=(0, 101))
    return f"{1 - misses.mean():.1%} cover ({low:.1f} to {high:.1f})"
