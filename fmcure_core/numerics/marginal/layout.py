"""The order in which the likelihood lists gaps, and the blocks of whole subjects that it works through.

A subject that enters late is divided by its chance of being event-free at entry. That chance is the
likelihood of a *ghost*: another subject, censored at entry, whose weight is negative.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from fmcure_core.numerics.arrays import Floats, Ints
from fmcure_core.numerics.problem import Problem

# A block's arrays stay in the cache, and memory does not grow with gaps times nodes.
_BLOCK_GAPS = 4096


@dataclass(frozen=True, eq=False)
class Block:
    """Its gaps are listed events first. `subject` and `gap_of_row` count from the block's start."""

    gaps: slice
    events: slice
    rows: slice
    subject: Ints
    #: Sorts its gaps into the order in which each subject had them.
    sequence: Ints
    subject_weight: Floats
    #: None when every gap is one row.
    gap_of_row: Ints | None

    @cached_property
    def gap_weight(self) -> Floats:
        return self.subject_weight[self.subject]

    @cached_property
    def _adders(self) -> dict[int, csc_array]:
        return {}

    def by_subject(self, factors: Floats, table: Floats) -> Floats:
        """The sums of the table's rows times their factors. It may cover only the first gaps."""
        if (n := len(table)) not in self._adders:
            self._adders[n] = csc_array(
                (factors, self.subject[:n], np.arange(n + 1)), (len(self.subject_weight), n)
            )
        adder = copy(self._adders[n])
        adder.data = factors
        return adder @ table


class Layout:
    """`gap` and `row` say which of the problem's gaps and latency rows each of ours is."""

    def __init__(self, problem: Problem, with_ghosts: bool) -> None:
        """Without ghosts the hazard starts at entry, which is the same if there is no cure and no frailty."""
        record, n = problem.record, len(problem.time)
        gap, subject, time, event = np.arange(n), problem.subject, problem.time, problem.event
        weight = record.weights(n)
        if with_ghosts and record.entry is not None:
            late = np.flatnonzero(record.entry)
            ghost = problem.n_subjects + np.unique(subject[late], return_inverse=True)[1]
            gap, subject, time = np.r_[gap, late], np.r_[subject, ghost], np.r_[time, record.entry[late]]
            event, weight = np.r_[event, np.zeros(len(late), dtype=bool)], np.r_[weight, -weight[late]]

        sizes = np.bincount(subject)
        even = len(gap) / -(-len(gap) // _BLOCK_GAPS)
        block_of_subject = ((sizes.cumsum() - sizes) / even).astype(np.int32)
        key = 2 * block_of_subject[subject] + ~event
        order = np.argsort(key.astype(np.min_scalar_type(key.max())), kind="stable")
        self.is_ghost = order >= n
        self.gap, self.time, self.event, self.weight = gap[order], time[order], event[order], weight[order]
        self.events = np.flatnonzero(self.event)

        self.record, self.row = record.take(self.gap)
        self.gap_of_row: Ints | None = None
        self.last_row = first_row = self.record.first_rows(len(gap))
        self.row_end, self.row_begin = self.time, np.zeros(len(self.row))
        if self.record.pieces is not None and self.record.row_end is not None:
            self.gap_of_row = np.repeat(np.arange(len(gap)), self.record.pieces)
            self.last_row = first_row + self.record.pieces - 1
            # A ghost's later rows are cut to no length.
            self.row_end = np.minimum(self.record.row_end, self.time[self.gap_of_row])
            self.row_begin[1:] = self.row_end[:-1]
            self.row_begin[first_row] = 0.0
        if not with_ghosts and self.record.entry is not None:
            # Rows that end before entry are cut to no length.
            entry = self.of_rows(self.record.entry)
            self.row_begin, self.row_end = np.maximum(self.row_begin, entry), np.maximum(self.row_end, entry)

        self.blocks = self._blocks(key[order] // 2, subject[order], problem.sequence[self.gap])

    def _blocks(self, block: Ints, subject: Ints, sequence: Ints) -> list[Block]:
        firsts = np.flatnonzero(np.diff(block, prepend=-1)).tolist()
        blocks, events, rows = [], 0, 0
        for first, end in zip(firsts, [*firsts[1:], len(block)], strict=True):
            gaps = slice(first, end)
            own = subject[gaps] - subject[gaps].min()
            weight = np.empty(own.max() + 1)
            weight[own] = self.weight[gaps]
            its_events = slice(events, events := events + int(self.event[gaps].sum()))
            its_rows = slice(rows, rows := int(self.last_row[end - 1]) + 1)
            blocks.append(Block(gaps, its_events, its_rows, own, sequence[gaps], weight, None))
            if self.gap_of_row is not None:
                blocks[-1] = replace(blocks[-1], gap_of_row=self.gap_of_row[its_rows] - first)
        return blocks

    def of_rows(self, of_gaps: np.ndarray) -> np.ndarray:
        return of_gaps if self.gap_of_row is None else of_gaps[self.gap_of_row]

    def of_gaps(self, of_rows: Floats) -> Floats:
        return of_rows if self.gap_of_row is None else np.bincount(self.gap_of_row, of_rows).astype(float)
