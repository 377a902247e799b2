"""The order in which the likelihood lists gaps, and the batches of whole subjects that it works through.

A subject that enters late is divided by its chance of being event-free at entry. That *entry term* is the
likelihood of another subject, censored at entry, whose weight is negative.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from fmcure_core.numerics.arrays import Bools, Floats, Ints
from fmcure_core.numerics.problem import Problem

# A batch's arrays stay in the cache, and memory does not grow with gaps times nodes.
_BATCH_GAPS = 4096
# A batch's information has columns only for its own strata, and costs their square.
_BATCH_STRATA = 16


@dataclass(frozen=True, eq=False)
class Batch:
    """Its gaps are listed events first. `subject` and `gap_of_row` count from the batch's start."""

    gaps: slice
    events: slice
    rows: slice
    subject: Ints
    #: Sorts its gaps into the order in which each subject had them.
    sequence: Ints
    subject_weight: Floats
    #: None when every gap is one row.
    gap_of_row: Ints | None
    #: For each stratum, whether any of its gaps lie there.
    has_stratum: Bools

    @cached_property
    def gap_weight(self) -> Floats:
        return self.subject_weight[self.subject]

    @cached_property
    def adder(self) -> csc_array:
        """Subjects by gaps. It sums by subject."""
        return self._adder(len(self.subject))

    def _adder(self, n: int) -> csc_array:
        return csc_array((np.ones(n), self.subject[:n], np.arange(n + 1)), (len(self.subject_weight), n))

    def new_adder(self, n: int) -> csc_array:
        """Returns one for the first gaps, whose `data` may be replaced."""
        return copy(self.adder) if n == len(self.subject) else self._adder(n)


class Layout:
    """`gap` and `row` say which of the problem's gaps and latency rows each of ours is."""

    def __init__(self, problem: Problem, with_entry_terms: bool) -> None:
        """Without entry terms the hazard starts at entry, which is the same with no cure and no frailty."""
        record, n = problem.record, len(problem.time)
        gap, subject, time, event = np.arange(n), problem.subject, problem.time, problem.event
        weight = record.weights(n)
        if with_entry_terms and record.entry is not None:
            late = np.flatnonzero(record.entry)
            entry_subject = problem.n_subjects + np.unique(subject[late], return_inverse=True)[1]
            gap = np.r_[gap, late]
            subject = np.r_[subject, entry_subject]
            time = np.r_[time, record.entry[late]]
            event, weight = np.r_[event, np.zeros(len(late), dtype=bool)], np.r_[weight, -weight[late]]

        subject, batch_of_subject = _batched(subject, record.strata(n)[gap])
        key = 2 * batch_of_subject[subject] + ~event
        order = np.argsort(key.astype(np.min_scalar_type(key.max())), kind="stable")
        self.is_entry_term = order >= n
        self.gap, self.time, self.event, self.weight = gap[order], time[order], event[order], weight[order]
        self.events = np.flatnonzero(self.event)
        #: With none for the entry terms.
        self.own_weight = np.maximum(self.weight, 0.0)

        self.record, self.row = record.take(self.gap)
        self.gap_of_row: Ints | None = None
        self.last_row = first_row = self.record.first_rows(len(gap))
        self.row_end, self.row_begin = self.time, np.zeros(len(self.row))
        if self.record.pieces is not None and self.record.row_end is not None:
            self.gap_of_row = np.repeat(np.arange(len(gap)), self.record.pieces)
            self.last_row = first_row + self.record.pieces - 1
            # An entry term's later rows are cut to no length.
            self.row_end = np.minimum(self.record.row_end, self.time[self.gap_of_row])
            self.row_begin[1:] = self.row_end[:-1]
            self.row_begin[first_row] = 0.0
        if self.record.begin is not None:
            self.row_begin[first_row] = self.record.begin
        if not with_entry_terms and self.record.entry is not None:
            # Rows that end before entry are cut to no length.
            entry = self.of_rows(self.record.entry)
            self.row_begin, self.row_end = np.maximum(self.row_begin, entry), np.maximum(self.row_end, entry)

        self.curable = self.record.curable(len(gap))
        self.is_life = self.gap >= (n if problem.first_life is None else problem.first_life)
        self.event_rows = self.last_row[self.events]
        self.batches = self._batches(key[order] // 2, subject[order], problem.sequence[self.gap])

    def _batches(self, batch: Ints, subject: Ints, sequence: Ints) -> list[Batch]:
        firsts = np.flatnonzero(np.diff(batch, prepend=-1)).tolist()
        batches, events, rows, stratum = [], 0, 0, self.record.strata(len(batch))
        n_strata = stratum.max() + 1
        for first, end in zip(firsts, [*firsts[1:], len(batch)], strict=True):
            gaps = slice(first, end)
            own = subject[gaps] - subject[gaps].min()
            weight = np.empty(own.max() + 1)
            weight[own] = self.weight[gaps]
            its_events = slice(events, events := events + int(self.event[gaps].sum()))
            its_rows = slice(rows, rows := int(self.last_row[end - 1]) + 1)
            gap_of_row = None if self.gap_of_row is None else self.gap_of_row[its_rows] - first
            strata = np.bincount(stratum[gaps], minlength=n_strata) > 0
            batches.append(Batch(gaps, its_events, its_rows, own, sequence[gaps], weight, gap_of_row, strata))
        return batches

    def of_rows(self, of_gaps: np.ndarray) -> np.ndarray:
        return of_gaps if self.gap_of_row is None else of_gaps[self.gap_of_row]

    def of_gaps(self, of_rows: Floats) -> Floats:
        return of_rows if self.gap_of_row is None else np.bincount(self.gap_of_row, of_rows).astype(float)


def _batched(subject: Ints, stratum: Ints) -> tuple[Ints, Ints]:
    """Returns each gap's subject, renumbered in the order of their lowest strata, and each one's batch."""
    lowest = np.full(subject.max() + 1, stratum.max())
    np.minimum.at(lowest, subject, stratum)
    order = np.argsort(lowest, kind="stable")
    sizes, run = np.bincount(subject)[order], lowest[order] // _BATCH_STRATA
    # Each run of strata is cut into even batches.
    of_runs = np.bincount(run, sizes)
    counts = np.ceil(of_runs / _BATCH_GAPS).astype(np.intp)
    before = sizes.cumsum() - sizes - (of_runs.cumsum() - of_runs)[run]
    batch = (counts.cumsum() - counts)[run] + (before * counts[run] / of_runs[run]).astype(np.intp)
    return np.argsort(order)[subject], batch
