"""The paper's Figures 1 and 2, for any study."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.cbook import boxplot_stats
from matplotlib.collections import PolyCollection

from fmcure_core.shared import Floats
from simstudy.fit.cell import Cell
from simstudy.report.figures.figure_choices import MOST_METHODS, asked_of, picks, spread
from simstudy.report.figures.sheet import (
    LINE,
    Drawing,
    Sheet,
    colour_of,
    lines_in,
    mostly_failed,
    nothing_to_draw,
    scenario_title,
    titled,
    wrapped,
)
from simstudy.report.terms import Term, estimates_of, featured, has_own_names, in_order, judged, name_of
from simstudy.summarise.pooling import POOLED, Pooling
from simstudy.summarise.summary import Summary

NO_SELECTION = "No method of this study selects terms."
_LEFT, _MOST_TERMS, _MOST_BARS = 0.65, 17, 20


def _offsets(count: int) -> tuple[Floats, float]:
    """Where each of a group's boxes or bars stands, and how wide it is."""
    width = 0.8 / count
    return width * (np.arange(count) - (count - 1) / 2), width


def _rectangles(axes: Any, x: Floats, width: float, low: Floats, high: Floats, **look: Any) -> None:
    left, right = x - width / 2, x + width / 2
    corners = np.array([[left, low], [right, low], [right, high], [left, high]]).transpose(2, 0, 1)
    axes.add_collection(PolyCollection(list(corners), **look))


def name_terms(
    axes: Any, summary: Summary, terms: list[Term], inches: float, below: list[str] | None = None
) -> float:
    """Names the terms at 0, 1, ... and divides the submodels. Returns the height that the names take."""
    names, room = [name_of(summary, term) for term in terms], int(15 * inches / len(terms))
    is_upright = (
        has_own_names(summary.cells) and max(len(word) for name in names for word in name.split()) > room
    )
    names = [wrapped(name, 26 if is_upright else max(room, 4), 3) for name in names]
    if below:
        names = [
            f"{name}\n{'truth ' if is_upright else ''}{more}" for name, more in zip(names, below, strict=True)
        ]
    axes.set_xticks(range(len(terms)), names, rotation=90 if is_upright else 0)
    axes.set_xlim(-0.5, len(terms) - 0.5)
    for place, (before, after) in enumerate(pairwise(terms)):
        if before[0] != after[0]:
            axes.axvline(place + 0.5, color="0.25", linewidth=0.9)
    longest = max(len(line) for name in names for line in name.splitlines())
    return 0.1 + (0.062 * longest if is_upright else 0.125 * lines_in(*names))


def figure1(summary: Summary) -> Drawing:
    cells, methods = picks(summary, asked_of(summary, "figure1"), 4)
    estimated = set(judged(summary, "bias", cells))
    if not (everything := [term for term in featured(cells) if term in estimated]):
        return nothing_to_draw(summary, "These scenarios have no estimates of a nonzero coefficient.")
    terms, shown = spread(everything, _MOST_TERMS), methods[:MOST_METHODS]
    sheet, first, boxes = Sheet(summary), None, list[dict[str, Any]]()
    offsets, width = _offsets(len(shown))
    for cell in cells:
        sheet.heading(scenario_title(summary, cell))
        axes = sheet.panel(_LEFT, inches := sheet.width - _LEFT - 0.1, 1.75, sharey=first)
        first = first or axes
        axes.axhline(0, color="0.5", linewidth=0.7, zorder=0)
        places = {
            each[:2]: (place, each.truth)
            for place, each in enumerate(cell.scenario.truths)
            if cell.scenario.can_judge(each)
        }
        for offset, method in zip(offsets, shown, strict=True):
            if fits := summary.contents.fits[cell.key].get(method):
                errors = {
                    x + offset: fits.values["estimate"][:, places[term][0]] - places[term][1]
                    for x, term in enumerate(terms)
                    if term in places
                }
                boxes += _boxes(axes, errors, 0.8 * width, colour_of(summary, method))
        truths = [f"{places[term][1]:.3g}" if term in places else "" for term in terms]
        axes.set_ylabel("Estimate minus truth")
        sheet.depth += 1.85 + (below := name_terms(axes, summary, terms, inches, truths))
        if not axes.get_xticklabels()[0].get_rotation():
            where = {
                "xycoords": "axes fraction",
                "textcoords": "offset points",
                "ha": "right",
                "fontsize": 7.5,
            }
            axes.annotate("Truth:", (0, 0), (-3, 5.2 - 72 * below), **where)
    sheet.legend(shown)
    caption = (
        "Errors of the estimates of the nonzero coefficients, each with its true value under its name. "
        "Boxes span the quartiles of the converged fits, and whiskers reach at most 1.5 times further."
    )
    caption += _within_reach(first, boxes) + mostly_failed(summary, cells, shown)
    if len(terms) < len(everything):
        caption += f" {len(terms)} of the {len(everything)} terms are shown."
    return sheet.finish(caption, cells, len(methods) - len(shown))


def _boxes(axes: Any, samples: dict[float, Floats], width: float, shade: str) -> list[dict[str, Any]]:
    """As a few collections, which are much quicker to draw than Matplotlib's box plot."""
    stats = {x: boxplot_stats(own)[0] for x, each in samples.items() if len(own := each[~np.isnan(each)])}
    if not stats:
        return []
    x = np.array(list(stats))
    least, low, median, high, most = (
        np.array([each[name] for each in stats.values()]) for name in ("whislo", "q1", "med", "q3", "whishi")
    )
    axes.vlines(x, least, most, "black", linewidth=0.6, zorder=1)
    _rectangles(axes, x, width, low, high, facecolor=shade, edgecolor="black", linewidth=0.5, zorder=2)
    axes.hlines(median, x - width / 2, x + width / 2, "black", linewidth=1.0, zorder=3)
    fliers = [each["fliers"] for each in stats.values()]
    axes.plot(
        x.repeat(list(map(len, fliers))), np.concatenate(fliers), ".", color=shade, markersize=2.5, mew=0
    )
    return list(stats.values())


def _within_reach(axes: Any, boxes: list[dict[str, Any]]) -> str:
    """One wild estimate must not flatten every box. Returns what the caption says of those left out."""
    if not boxes:
        return ""
    low, high = min(0, *(box["whislo"] for box in boxes)), max(0, *(box["whishi"] for box in boxes))
    fliers = np.concatenate([box["fliers"] for box in boxes])
    is_far = np.maximum(low - fliers, fliers - high) > high - low
    if high == low or not is_far.any():
        return ""
    shown = np.r_[low, high, fliers[~is_far]]
    axes.set_ylim(shown.min() - 0.05 * (high - low), shown.max() + 0.05 * (high - low))
    furthest = max(fliers[is_far], key=abs)
    return f" The scale leaves out {is_far.sum():,} of the errors; the furthest is {furthest:.3g}."


def figure2(summary: Summary) -> Drawing:
    cells, methods = picks(summary, asked_of(summary, "figure2"), 2)
    methods = [name for name in methods if name in summary.kinds.selectors] or summary.kinds.selectors
    if not methods or not any(each.is_slope for cell in cells for each in cell.scenario.truths):
        return nothing_to_draw(summary, NO_SELECTION)
    sheet, shown, remarks = Sheet(summary), methods[:MOST_METHODS], set()
    for cell in cells:
        slopes = [each for each in Pooling(cell.scenario).rows if each.is_slope]
        kinds = {
            title: in_order(terms, cells)
            for title, is_zero in (("Zero slopes selected (%)", True), ("True effects selected (%)", False))
            if (terms := [each[:2] for each in slopes if (each.truth == 0) == is_zero])
        }
        if any(len(terms) > _MOST_BARS for terms in kinds.values()):
            remarks.add(f"A panel shows at most {_MOST_BARS} slopes.")
        if any(each.term == POOLED for each in slopes):
            remarks.add("Each submodel's many zero slopes are pooled.")
        kinds = {title: spread(terms, _MOST_BARS) for title, terms in kinds.items()}
        sheet.heading(scenario_title(summary, cell))
        sheet.depth += LINE
        left, below, room = 0.45, 0.0, sheet.width - 0.1 - 0.45 * len(kinds)
        for title, terms in kinds.items():
            inches = room * (len(terms) + 2) / sum(len(each) + 2 for each in kinds.values())
            axes = sheet.panel(left, inches, 1.5)
            shares, errors = _selected(summary, cell, terms, shown)
            _bars(axes, shares, errors, [colour_of(summary, method) for method in shown])
            highest = (np.nan_to_num(shares) + errors).max()
            if np.isnan(shares).any():
                remarks.add("A cross has no result.")
            # False selections are rare, and are the point, so they get a scale of their own.
            axes.set_ylim(0, 103 if title.startswith("True") else min(1.08 * highest, 103) or 1)
            if not highest:
                axes.text(0.02, 0.5, "None", transform=axes.transAxes, color="0.4")
            titled(axes, title)
            left, below = left + inches + 0.45, max(below, name_terms(axes, summary, terms, inches))
        sheet.depth += 1.6 + below
    sheet.legend(shown)
    caption = (
        "How often each slope is selected, with one Monte Carlo error either side. Zero slopes, which should "
        "never be, have their own scale. A line divides the submodels."
    )
    return sheet.finish(" ".join([caption, *sorted(remarks)]), cells, len(methods) - len(shown))


def _selected(summary: Summary, cell: Cell, terms: list[Term], methods: list[str]) -> tuple[Floats, Floats]:
    """Methods by terms: the percentage selected, NaN where there is no result, and its error."""
    every = [estimates_of(summary, cell, method) for method in methods]
    shares, errors = (
        np.array([[100 * rows[term][key] if rows else np.nan for term in terms] for rows in every])
        for key in ("selected", "selected_mcse")
    )
    return shares, np.nan_to_num(errors)


def _bars(axes: Any, shares: Floats, errors: Floats, shades: list[Any]) -> None:
    offsets, width = _offsets(len(shades))
    for offset, share, error, shade in zip(offsets, shares, errors, shades, strict=True):
        x = np.arange(len(share)) + offset
        if (absent := np.isnan(share)).any():
            axes.plot(x[absent], 0 * x[absent], "x", color=shade, markersize=4, clip_on=False, zorder=3)
        share = np.nan_to_num(share)
        _rectangles(axes, x, width, 0 * share, share, facecolor=shade, linewidth=0)
        axes.vlines(x, share - error, share + error, "black", linewidth=0.6)
