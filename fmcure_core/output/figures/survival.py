"""The fitted curve against Kaplan-Meier's."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fmcure_core.inference.analysis import Estimates
from fmcure_core.io.columns import column, is_missing
from fmcure_core.io.frames import as_frame
from fmcure_core.numerics.arrays import Bools
from fmcure_core.numerics.baselines.base import SAME_TIME
from fmcure_core.numerics.problem import Problem
from fmcure_core.output.style import WIDTH, colour, new_figure, plain, styled
from fmcure_core.prediction.expected_curve import Expectation
from fmcure_core.prediction.kaplan_meier import at_risk, kaplan_meier
from fmcure_core.results.estimate import Estimate, inner

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_GROUPS = 8


def plot_survival(fit: Estimate, frame: Any = None, by: Hashable = None) -> "Figure":
    """Draws Kaplan-Meier curves of the gap times, with the curves that the model expects them to follow.

    Each step of the model's curve is the mean over the gaps still at risk, given each subject's earlier gaps.

    Args:
        fit: A result with its data.
        frame: The table that was fitted. It is needed only with `by`.
        by: A column whose values each get a curve, in a second panel.

    Returns:
        A Matplotlib figure.

    Example:
        >>> figure = fm.plot_survival(fit, bladder, by="treatment")
    """
    parts = inner(fit, "plot_survival")
    problem = parts.analysis.problem
    expectation = Expectation(problem, parts.analysis.model, parts.solution, parts.predictor)
    panels = {"All gaps": {"Kaplan-Meier": np.ones(len(problem.time), dtype=bool)}}
    if by is not None:
        when = " at a gap's start" if parts.analysis.gaps.n_pieces else ""
        panels = {"(A) All gaps": panels["All gaps"], f"(B) By {by}{when}": groups_of(parts, frame, by)}
    lines = max(map(len, panels.values()))
    with styled():
        figure = new_figure(3.4 + 0.16 * lines, WIDTH if by is not None else 4.6)
        grid = figure.add_gridspec(2, len(panels), height_ratios=[3, 0.16 * lines])
        tops = [figure.add_subplot(grid[0, place]) for place in range(len(panels))]
        for place, (axes, (title, groups)) in enumerate(zip(tops, panels.items(), strict=True)):
            for index, (label, members) in enumerate(groups.items()):
                _draw_group(
                    axes, problem, expectation, members, plain(label), colour(index) if place else "0.15"
                )
            axes.plot([], [], "--", color="0.3" if place else colour(1), linewidth=1, label="Fitted model")
            if problem.has_cure and not place:
                axes.plot([], [], ":", color=colour(1), linewidth=1, label="Cure plateau")
            axes.set(
                xlabel="Gap time" if problem.record.begin is None else "Time since entry",
                ylabel="Event-free probability",
                ylim=(0, 1.02),
                title=plain(title),
            )
            axes.set_xlim(0.95 * expectation.entry.min(), 1.02 * problem.time[-1])
            ends = [np.asarray(line.get_ydata())[-1] for line in axes.lines if line.get_gid() == "observed"]
            axes.legend(loc="best" if expectation.entry.any() or max(ends) > 0.6 else "upper right")
            _draw_at_risk(figure.add_subplot(grid[1, place]), axes, problem, expectation, groups, lines)
    return figure


def groups_of(fit: Estimates, frame: Any, by: Hashable) -> dict[str, Bools]:
    gaps = fit.analysis.gaps
    if frame is None or not gaps.came_from(frame := as_frame(frame)):
        raise ValueError(
            "To plot by a column, pass the table that was fitted, with its rows in the same order."
        )
    values = column(frame, by, "by").iloc[gaps.positions[fit.analysis.problem.sequence]]
    codes, levels = pd.factorize(values.mask(is_missing(values)), sort=True)
    if len(levels) > _MOST_GROUPS:
        raise ValueError(f"Column {by!r} has {len(levels):,} values; at most {_MOST_GROUPS} can be plotted.")
    groups = {f"{level}": codes == code for code, level in [*enumerate(levels), (-1, "missing")]}
    return {label: members for label, members in groups.items() if members.any()}


def _draw_group(
    axes: "Axes", problem: Problem, expectation: Expectation, members: Bools, label: str, shade: str
) -> None:
    time = problem.time[members]
    event = problem.event[members]
    weight = problem.weights[members]
    seen = kaplan_meier(time, event, expectation.entry[members], weight, not problem.record.counts_copies)
    axes.step(
        seen.times, seen.survival, where="post", color=shade, linewidth=1.1, label=label, gid="observed"
    )
    axes.fill_between(seen.times, seen.lower, seen.upper, step="post", color=shade, alpha=0.13, linewidth=0)
    censored = time[~event][:: len(time) // 300 + 1]
    heights = seen.survival[np.searchsorted(seen.times, censored, side="right") - 1]
    axes.plot(censored, heights, "|", color=shade, markersize=3, markeredgewidth=0.4)

    shares = np.linspace(0, 1, 70)
    jumps = np.unique(problem.time[problem.event & (problem.time <= time[-1])])
    # Steps at only some of the jumps would lag behind Kaplan-Meier's, so those points are joined by lines.
    is_whole = len(jumps) <= 2 * len(shares)
    some = [jumps] if is_whole else [np.quantile(each, shares, method="lower") for each in (seen.times, time)]
    steps = np.unique(np.concatenate([shares * time[-1], *some]))
    expected, plateau = expectation.curve(members, steps)
    shade = colour(1) if shade == "0.15" else shade
    style = "steps-post" if is_whole else "default"
    axes.plot(steps, expected, "--", drawstyle=style, color=shade, linewidth=1.1, gid="fitted")
    if problem.has_cure:
        axes.axhline(plateau, color=shade, linestyle=":", linewidth=0.9, gid="plateau")


def _draw_at_risk(
    axes: "Axes",
    above: "Axes",
    problem: Problem,
    expectation: Expectation,
    groups: dict[str, Bools],
    lines: int,
) -> None:
    low, high = above.get_xlim()
    above.locator_params(axis="x", nbins=6)
    ticks = np.array([tick for tick in above.get_xticks() if low <= tick <= high])
    copies, just_before = problem.copies, ticks * (1.0 - SAME_TIME)
    for index, members in enumerate(groups.values()):
        counts = at_risk(problem.time[members], expectation.entry[members], copies[members], just_before)
        for tick, count in zip(ticks, counts, strict=True):
            shade = colour(index) if "Kaplan-Meier" not in groups else "0.15"
            axes.text(tick, index, f"{count:,.0f}", ha="center", va="center", fontsize=7.5, color=shade)
    axes.set(xlim=(low, high), ylim=(lines - 0.5, -0.5))
    axes.set_title("Gaps at risk", fontsize=7.5, pad=2)
    axes.set_axis_off()
