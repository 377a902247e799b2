"""Checks that the events mean what the fit takes them to."""

import re
from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from fmcure_core.arguments import first_few, setting
from fmcure_core.cautions import Caution
from fmcure_core.data.gaps import Gaps
from fmcure_core.data.history import History
from fmcure_core.io.columns import Label, events, is_missing
from fmcure_core.numerics.baselines.base import SAME_TIME

_CENSORED_NAME = re.compile(r"(?i:cnsr)|(?<![A-Za-z])(?i:censored)|(?<=[a-z])(?<![Uu]n)(?<![Nn]ot)Censored")
_CENSORED_LABEL = re.compile(
    r"(right.)?censor|alive|no (event|relapse|recurrence|progression)", re.IGNORECASE
)


def _says_censored(gaps: Gaps, name: Hashable) -> str | None:
    """Returns what says that 1 in this column means censored: its name, as CDISC's CNSR, or a value label."""
    if _CENSORED_NAME.search(str(name)):
        return "its name"
    if gaps.table is not None and isinstance(kind := gaps.table[name].dtype, pd.CategoricalDtype):
        for label in kind.categories:
            if isinstance(label, Label) and label.code == 1 and _CENSORED_LABEL.match(label):
                return f"its label {str(label)!r}"
    return None


def censoring_flag(gaps: Gaps, history: History) -> Iterator[Caution]:
    roles = gaps.roles
    if roles.event_value is None and (sign := _says_censored(gaps, roles.event)):
        finding = f"Column {roles.event!r} is fitted with 1 as the event, but by {sign} 1 means censored."
        remedy = (
            f"If so, every effect is wrong: give {setting('event_value', 0)}. If not, "
            f"{setting('event_value', 1)} says so."
        )
        yield Caution("event-coding", finding, remedy)
    takes_ones = roles.death is not None and np.array_equal(roles.death_value, 1)  # type: ignore[arg-type]
    if takes_ones and (sign := _says_censored(gaps, roles.death)):
        finding = f"Column {roles.death!r} is fitted with 1 as death, but by {sign} 1 means censored."
        yield Caution("event-coding", finding, "If so, the effects on death are wrong: give 0 as its value.")


def other_codes(gaps: Gaps, history: History) -> Iterator[Caution]:
    roles = gaps.roles
    if roles.event_value is None or gaps.table is None or roles.death not in (None, roles.event):
        return
    if _CENSORED_NAME.search(str(roles.event)):  # Its other codes are reasons for censoring.
        return
    codes = gaps.table[roles.event][~is_missing(gaps.table[roles.event])]
    codes = codes[~events(codes, roles.event_value)]
    if roles.death is not None:
        codes = codes[~events(codes, roles.death_value)]
    if len(counts := codes.astype(str).value_counts()) > 1:
        others = counts.drop(next((code for code in counts.index if code in ("0", "0.0")), counts.index[0]))
        finding = (
            f"{others.sum():,} rows with other codes of {roles.event!r} "
            f"({first_few(sorted(others.index), 5)}) count as censored."
        )
        yield Caution(
            "other-codes",
            finding,
            f"If they are deaths, model them with {setting('death')}: the frail may die sooner.",
        )


def off_the_grid(gaps: Gaps, history: History) -> Iterator[Caution]:
    """Looks for a step of rounding that is in another unit than the times."""
    if not (step := gaps.roles.rounding):
        return
    steps = gaps.sample.time[gaps.sample.event] / step
    if (share := np.mean(np.abs(steps - np.maximum(np.round(steps), 1.0)) > 0.01)) > 0.5:
        finding = (
            f"Each event is taken to lie up to {step:g} before its time, but {share:.0%} of those times are "
            f"not multiples of {step:g}."
        )
        yield Caution("time-scale", finding, f"Check that {setting('rounding')} is in the unit of the times.")


def breaks_before_death(gaps: Gaps, history: History) -> Iterator[Caution]:
    """Looks for time between a subject's rows, in which it is at risk of death but none can be seen."""
    if history.dies is None or history.elapsed is None or history.elapsed_before is None:
        return
    breaks = history.follows & (history.elapsed_before > np.roll(history.elapsed, 1) * (1.0 + SAME_TIME))
    if breaks.any():
        finding = (
            f"Follow-up has breaks (before {history.name(breaks)}), and they count as time survived. "
            "If deaths in such breaks were left out, the risk of death is too low and its effects are biased."
        )
        remedy = "Put back any rows with missing values: the fit ends those histories there."
        yield Caution("breaks-in-follow-up", finding, remedy)


def no_closing_rows(gaps: Gaps, history: History) -> Iterator[Caution]:
    """Looks for histories that lack their last, censored gap.

    A study that stops at some number of events ends on an event there, so only shorter histories count.
    """
    sample, sizes = gaps.sample, np.bincount(gaps.sample.subject)
    lasts = sizes.cumsum() - 1
    ends_in_event = sample.event[lasts] & (sizes < sizes.max())
    if sample.record.dies is not None:
        ends_in_event &= ~sample.record.dies[lasts]
    is_history = np.delete(sample.event, lasts).all() and gaps.roles.layout != "clusters"
    if is_history and ends_in_event.mean() > 0.5:
        finding = (
            f"{sample.event[lasts].mean():.0%} of the histories end in an event, at differing counts. "
            "If follow-up "
            "went on after the last event, the gaps that are left are too short."
        )
        yield Caution(
            "no-closing-rows",
            finding,
            "Add each subject's censored row from its last event to the end of its follow-up.",
        )


def terms_from_the_outcome(gaps: Gaps, history: History) -> Iterator[Caution]:
    roles = gaps.roles
    if used := [
        name
        for name in (roles.time, roles.stop, roles.event)
        if name is not None and name in gaps.encoding.columns
    ]:
        finding = (
            f"A term is made from {used[0]!r}, which is known only when a row ends, so its effect "
            "is not real."
        )
        remedy = (
            "For an effect that changes with time, cut each gap into start and stop rows at the same "
            "fixed times for "
            "all, and make the term from the start."
        )
        yield Caution("term-from-outcome", finding, remedy)
