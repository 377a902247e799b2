"""The model's mean number of events against the nonparametric one."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fmcure_core.cautions import warn
from fmcure_core.diagnostics.follow_up import first_row_held
from fmcure_core.numerics.baselines.base import SAME_TIME
from fmcure_core.output.figures.survival import groups_of
from fmcure_core.output.style import colour, new_figure, plain, styled
from fmcure_core.prediction.events import ROUGH, expected_events
from fmcure_core.prediction.kaplan_meier import mean_events
from fmcure_core.results.estimate import Estimate, inner
from fmcure_core.results.predictions import require_outcome

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SUBJECTS = 1000


def plot_events(fit: Estimate, frame: Any = None, by: Hashable = None) -> "Figure":
    """Draws the mean number of events by time since entry: Ghosh and Lin's estimate, and the model's.

    The model's is the mean over the subjects, with the covariates of their first rows.

    Args:
        fit: A result with its data.
        frame: The table that was fitted. It is needed only with `by`.
        by: A column whose values each get a pair of curves.

    Returns:
        A Matplotlib figure.

    Example:
        >>> figure = fm.plot_events(fit, bladder, by="treatment")
    """
    parts = inner(fit, "plot_events")
    sample, population = parts.analysis.gaps.sample, parts.population
    record, n = sample.record, len(sample.time)
    if record.entry is not None:
        raise ValueError(
            "plot_events needs every history from its start, so it cannot allow for delayed entry."
        )
    require_outcome(parts.predictor, "events")
    warn(*first_row_held(parts.analysis))
    stop = (
        sample.time
        if record.begin is not None
        else pd.Series(sample.time).groupby(sample.subject).cumsum().to_numpy()
    )
    stop, dies = (stop, np.zeros(n, dtype=bool)) if record.dies is None else (sample.elapsed, record.dies)
    alive_from = np.where(np.diff(sample.subject, prepend=-1) != 0, 0.0, np.roll(stop, 1))
    # After a break in follow-up, a gap starts later than the one before it stopped.
    start = np.where(stop - sample.lengths > alive_from + SAME_TIME * stop, stop - sample.lengths, alive_from)
    start = start if record.begin is None else record.begin
    groups = {"All subjects": np.ones(len(population.share), dtype=bool)}
    if by is not None:
        first_gaps = np.argsort(parts.analysis.problem.sequence)[sample.first_gaps]
        groups = {
            label: own[first_gaps]
            for label, own in groups_of(parts, frame, by).items()
            if own[first_gaps].any()
        }
    with styled():
        axes = (figure := new_figure(3.2, 4.8)).subplots()
        for index, (label, members) in enumerate(groups.items()):
            own = members[sample.subject]
            times, means = mean_events(
                stop[own], sample.event[own], dies[own], start[own], alive_from[own], record.weights(n)[own]
            )
            axes.step(
                np.r_[0, times],
                np.r_[0, means],
                where="post",
                color=colour(index),
                linewidth=1.1,
                label=plain(label),
            )
            some, grid = (
                np.flatnonzero(members)[:: members.sum() // _MOST_SUBJECTS + 1],
                np.linspace(0, stop[own].max(), 40),
            )
            expected = expected_events(parts.predictor, population.rows.take(some), grid, True, 2 * ROUGH)
            axes.plot(
                grid,
                np.average(expected, axis=0, weights=population.share[some]),
                "--",
                color=colour(index),
                linewidth=1.1,
            )
        axes.plot([], [], "--", color="0.3", linewidth=1, label="Fitted model")
        axes.set(xlabel="Time since entry", ylabel="Mean number of events", xlim=(0, None), ylim=(0, None))
        axes.legend(loc="upper left")
    return figure
