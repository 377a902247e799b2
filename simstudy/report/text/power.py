"""A power study, in words and as a table."""

from collections.abc import Sequence

import numpy as np

from fmcure_core.shared import Table
from simstudy.fit.methods import BUILT_IN, label
from simstudy.report.tables.rows import Row, percent, poor
from simstudy.report.terms import has_own_names, name_of
from simstudy.summarise.evidence import FEWEST, too_few
from simstudy.summarise.labels import EFFECTS, text
from simstudy.summarise.power import LEVEL, Curve, Point, Rate
from simstudy.summarise.summary import Summary

FAILED_FITS = "A failed fit counts as not rejecting."


def effect_of(summary: Summary, curves: list[Curve], curve: Curve) -> str:
    """The effect, and whichever other settings tell the curves apart."""
    labels, cell = summary.labels, curve.points[0].cell
    others = [
        name
        for name in labels.factors
        if name not in ("m", ".".join(curve.term))
        and len({labels.value(each.points[0].cell, name) for each in curves}) > 1
    ]
    # Lists of coefficients say nothing new where only this effect changes in them.
    rest = {
        tuple(e for e in each.points[0].cell.scenario.truths if e.is_slope and e[:2] != curve.term)
        for each in curves
    }
    if len(rest) == 1 and len({each.points[0].cell.scenario.alpha[:1] for each in curves}) == 1:
        others = [name for name in others if name not in ("alpha", "beta", EFFECTS)]
    # A pilot's intercept follows the effect.
    if len({(each.effect, each.points[0].cell.scenario.alpha[:1]) for each in curves}) == len(
        {each.effect for each in curves}
    ):
        others = [name for name in others if name != "incidence.Intercept"]
    term = name_of(summary, curve.term)
    term = term if has_own_names(summary.cells) else f"{term} ({' '.join(curve.term)})"
    return ", ".join(filter(None, [f"{term} = {text(curve.effect)}", labels.listed(cell, others)]))


def _with_a_level(curve: Curve) -> list[Point]:
    return [each for each in curve.points if each.null.n - each.null.failed >= FEWEST]


def _is_liberal(rate: Rate, curve: Curve) -> bool:
    """Among the converged fits, as failures would make any test look cautious. Each size is one test."""
    sizes = len(_with_a_level(curve))
    return too_few(rate.n - rate.failed - rate.rejected, rate.n - rate.failed, 1 - LEVEL, sizes)


def size_in_words(curve: Curve) -> str:
    sentences = [_size_in_words(curve), _relapse_in_words(curve)]
    if sum(each.power.n > 0 for each in curve.points) > len(curve.counted):
        sentences.append(f"Sizes with fewer than {FEWEST} fits take no part in this.")
    return " ".join(filter(None, sentences))


def _relapse_in_words(curve: Curve) -> str:
    reached, short = False, []
    for cell, rate, _ in curve.counted:
        if reached and too_few(rate.rejected, rate.n, curve.target):
            short.append(f"{cell.scenario.m:,}")
        reached = reached or rate.rejected >= curve.target * rate.n
    return f"Power falls clearly below the target again at m = {'; '.join(short)}." if short else ""


def _size_in_words(curve: Curve) -> str:
    size, wanted = curve.size, f"{100 * curve.target:.10g}% power"
    sizes = [each.cell.scenario.m for each in curve.counted]
    if not curve.effect:
        return "There is no effect, and so no power to find."
    if not sizes:
        return "There is no power to report, as no p-values are stored."
    if size.where == "unknown":
        why = "one size gives no curve" if len(sizes) == 1 else "power does not clearly rise to it"
        return f"The m for {wanted} cannot be found, as {why}. Add sizes to grid.m, or replications."
    if np.isnan(size.lower) and np.isnan(size.upper):
        interval = "with no limits"
    elif np.isnan(size.upper):
        interval = f"from {size.lower:,.0f}, with no upper limit"
    else:
        interval = (
            f"up to {size.upper:,.0f}" if np.isnan(size.lower) else f"{size.lower:,.0f} to {size.upper:,.0f}"
        )
    estimate = f"m = {size.m:,.0f} (95% Monte Carlo interval {interval})"
    misfit = ""
    if len(size.sizes) < len(sizes):
        misfit = " One curve does not fit all the sizes, so this rests on the two at the first crossing."
    if size.where == "within" and np.isnan(size.m):
        return (
            f"The m for {wanted} is only bounded ({interval}, by its 95% Monte Carlo interval), as too few "
            f"of the sizes used have converged fits with a power short of 100%.{misfit} Add sizes in that "
            "range to grid.m."
        )
    if size.where == "within":
        words = f"{wanted} needs {estimate}."
        if not sizes[0] <= size.lower <= size.upper <= sizes[-1]:
            words += " The interval runs outside the simulated sizes."
        return words + misfit
    if size.where == "above" and np.isnan(size.m):
        return _never_in_words(curve, wanted)
    if size.where == "below":
        is_sure, edge = size.upper <= sizes[0], f"below the smallest size simulated, {sizes[0]:,}"
    else:
        is_sure, edge = size.lower >= sizes[-1], f"above the largest size simulated, {sizes[-1]:,}"
    more = "smaller" if size.where == "below" else "larger"
    guess = "" if np.isnan(size.m) else f" Extrapolation suggests {estimate}."
    lies = "lies" if is_sure else "seems to lie"
    return f"The m for {wanted} {lies} {edge}.{guess} Add {more} sizes to grid.m."


def _never_in_words(curve: Curve, wanted: str) -> str:
    """Nothing shows that any size would reach it."""
    cell, rate, _ = curve.counted[-1]
    is_sure = curve.size.lower >= cell.scenario.m
    words = f"No size up to {cell.scenario.m:,} {'reaches' if is_sure else 'seems to reach'} {wanted}."
    if too_few(rate.n - rate.failed, rate.n, curve.target):
        return (
            f"{words} At that size {rate.failed / rate.n:.0%} of the fits fail, which alone rules it out. "
            "Larger sizes help only if fewer fail there."
        )
    return f"{words} Add larger sizes to grid.m."


def _level_in_words(curve: Curve) -> str:
    tested = _with_a_level(curve)
    if not tested:
        too_soon = f"The type I error cannot be judged, as that takes {FEWEST} converged fits."
        return too_soon if any(each.null.n for each in curve.points) else ""
    shares = [each.null.share(converged=True)[0] for each in tested]
    span = " to ".join(dict.fromkeys(f"{share:.1%}" for share in (min(shares), max(shares))))
    liberal = ", ".join(str(each.cell.scenario.m) for each in tested if _is_liberal(each.null, curve))
    level = (
        f"clearly above 5% at m = {liberal}, where the power is overstated"
        if liberal
        else "nowhere clearly above 5%"
    )
    return f"With no effect, {span} of the converged fits reject: {level}."


def _untested_in_words(curve: Curve) -> str:
    count = sum(rate.untested for point in curve.points for rate in (point.power, point.null))
    if not count:
        return ""
    return f"{count:,} of its fits gave no p-value for this term, and so count as failed in the power table."


def power_sentence(summary: Summary, curves: list[Curve], curve: Curve) -> str:
    start = f"{label(curve.method)}, for {effect_of(summary, curves, curve)}:"
    return " ".join(
        filter(None, [start, size_in_words(curve), _level_in_words(curve), _untested_in_words(curve)])
    )


def _cells(rate: Rate, is_poor: bool) -> list[str]:
    if not rate.n:
        return [""] * 4
    shares = percent(*rate.share()), poor(percent(*rate.share(converged=True)), is_poor)
    return [*shares, str(rate.n), poor(str(rate.failed), rate.failed)]


def power_table(summary: Summary, curves: list[Curve], with_sizes: bool = False) -> Table:
    rows: list[Sequence[str] | str] = []
    for curve in curves:
        rows.append(f"{label(curve.method)}, for {effect_of(summary, curves, curve)}")
        rows += [
            Row(
                [str(cell.scenario.m), *_cells(power, False), *_cells(null, _is_liberal(null, curve))],
                cell,
                curve.method,
            )
            for cell, power, null in curve.points
        ]
    notes = [
        f"Monte Carlo errors are in brackets. {FAILED_FITS} Converged leaves failed fits out instead.",
        "The type I error is from the same scenario with this effect at zero. It is marked if clearly above "
        "5%, allowing for the number of sizes by Bonferroni's rule.",
    ]
    if any(curve.method in summary.kinds.oracles for curve in curves):
        notes.append("An oracle has none, as it is told of the zero.")
    if any(summary.kinds.built_in.get(curve.method) is BUILT_IN["marginal_average"] for curve in curves):
        notes.append(
            "An average rejects when its 95% posterior interval leaves out zero, which is no 5% test."
        )
    notes += [
        *summary.labels.notes,
        *(power_sentence(summary, curves, curve) for curve in curves if with_sizes),
    ]
    caption = f"Power and type I error of the two-sided test at the 5% level, in percent. {summary.partial}"
    groups = ["", *["Power"] * 4, *["Type I error"] * 4]
    return Table(["m", *["All fits", "Converged", "n", "Failed"] * 2], rows, groups, caption.strip(), notes)
