"""Death as one more gap of each subject: its *life* (Liu, Wolfe and Huang 2004).

A life has no cure, runs on time since entry, lies in a stratum of its own, and has the death terms as its
covariates. The likelihood then needs to know of death only that the frailty has another coefficient in it.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from fmcure_core.numerics.arrays import Ints
from fmcure_core.numerics.problem import Problem


def life_pieces(problem: Problem) -> tuple[Ints, Ints]:
    """Returns the last row and the subject of each run of rows with the same covariates of death."""
    in_order = np.argsort(problem.sequence)
    record, rows = problem.record.take(in_order)
    assert record.death_changes is not None
    subject = problem.subject[in_order][record.gap_of_rows(len(in_order))]
    is_last = np.r_[record.death_changes[1:] | (np.diff(subject) != 0), True]
    return rows[is_last], subject[is_last]


def with_lives(problem: Problem) -> Problem:
    """Returns the gaps and then the lives, with one design for both hazards. Without death, the problem."""
    record, n = problem.record, len(problem.time)
    if record.dies is None or record.death_end is None:
        return problem
    (rows, subject), m = life_pieces(problem), problem.n_subjects
    pieces, ends = np.bincount(subject), record.death_end[rows]
    first_gaps = problem.first_gaps

    def joined(of_gaps: Any, of_lives: Any) -> Any:
        return None if of_gaps is None else np.r_[of_gaps, of_lives]

    def of_subject(of_gaps: Any) -> Any:
        return None if of_gaps is None else np.r_[of_gaps, of_gaps[first_gaps]]

    whole = replace(
        record,
        **{
            name: of_subject(getattr(record, name))
            for name in ("entry", "weight", "cluster", "origin", "first_count")
        },
        stratum=np.r_[strata := record.strata(n), np.full(m, strata.max() + 1)],
        begin=joined(record.begin, np.zeros(m)),
        never_cured=np.r_[~record.curable(n), np.ones(m, dtype=bool)],
        offset=joined(record.offset, np.zeros(len(rows))),
        dies=None,
        death_end=None,
        death_changes=None,
    )
    if record.pieces is not None or len(rows) > m:
        row_end = problem.time if record.row_end is None else record.row_end
        whole = replace(
            whole, pieces=np.r_[np.bincount(record.gap_of_rows(n)), pieces], row_end=np.r_[row_end, ends]
        )
    incidence, latency, death = (problem.designs[name] for name in ("incidence", "latency", "death"))
    hazards = np.zeros((len(latency) + len(rows), latency.shape[1] + death.shape[1]))
    hazards[: len(latency), : latency.shape[1]], hazards[len(latency) :, latency.shape[1] :] = (
        latency,
        death[rows],
    )
    return replace(
        problem,
        time=np.r_[problem.time, ends[pieces.cumsum() - 1]],
        event=np.r_[problem.event, np.bincount(problem.subject, record.dies) > 0],
        subject=np.r_[problem.subject, np.arange(m)],
        sequence=np.r_[problem.sequence, n + np.arange(m)],
        designs={"incidence": np.vstack([incidence, np.zeros((m, incidence.shape[1]))]), "latency": hazards},
        record=whole,
        first_life=n,
    )
