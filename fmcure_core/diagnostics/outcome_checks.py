"""Checks that the events mean what the fit takes them to."""

import re
from collections.abc import Iterator

import numpy as np

from fmcure_core.arguments import first_few, setting
from fmcure_core.cautions import Caution
from fmcure_core.data.gaps import Gaps
from fmcure_core.data.history import History
from fmcure_core.io.columns import events, is_missing
from fmcure_core.numerics.baselines.base import SAME_TIME


def censoring_flag(gaps: Gaps, history: History) -> Iterator[Caution]:
    """CDISC's CNSR, and any column called censored, is 1 where there is no event."""
    roles = gaps.roles
    if roles.event_value is None and re.search(r"cnsr|(?<![a-z])censored", str(roles.event).lower()):
        finding = f"Column {roles.event!r} is fitted with 1 as the event, but by its name 1 means censored."
        remedy = (
            f"If so, every effect is wrong: give {setting('event_value', 0)}. If not, "
            f"{setting('event_value', 1)} says so."
        )
        yield Caution("event-coding", finding, remedy)


def other_codes(gaps: Gaps, history: History) -> Iterator[Caution]:
    roles = gaps.roles
    if roles.event_value is None or gaps.table is None or roles.death not in (None, roles.event):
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
