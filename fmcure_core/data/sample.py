"""Gaps as arrays, and their centred and scaled form that the solvers take."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from fmcure_core.numerics.arrays import Bools, Floats, Ints, runs
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Problem
from fmcure_core.numerics.record import PLAIN, Record
from fmcure_core.numerics.tails import TAILS, FlatTail

MOST_CELLS = 1_000_000_000


@dataclass(frozen=True, eq=False)
class Sample:
    """Listed subject by subject in the order the gaps happened. Designs have no intercept."""

    time: Floats
    event: Bools
    subject: Ints
    incidence: Floats | None
    latency: Floats
    incidence_names: tuple[str, ...]
    latency_names: tuple[str, ...]
    record: Record = PLAIN

    @property
    def terms(self) -> list[tuple[str, str]]:
        incidence = () if self.incidence is None else ("Intercept", *self.incidence_names)
        return [("incidence", name) for name in incidence] + [
            ("latency", name) for name in self.latency_names
        ]

    @property
    def has_ties(self) -> bool:
        strata = self.record.event_times(self.time, self.event, self.record.copies(len(self.time)))
        return any((each.counts > 1).any() for each in strata)

    @property
    def first_gaps(self) -> Ints:
        return np.flatnonzero(np.diff(self.subject, prepend=-1))

    def of_subjects(self, drawn: Ints) -> "Sample":
        """A subject drawn twice is two subjects, each with a frailty of its own."""
        first = self.first_gaps
        sizes = np.diff(first, append=len(self.time))[drawn]
        return self._of_gaps(runs(first[drawn], sizes), np.repeat(np.arange(len(drawn)), sizes))

    def in_strata_with_events(self) -> tuple["Sample", Ints]:
        """And those strata. Another has no hazard, so its gaps say nothing about the rest of the model."""
        if (stratum := self.record.stratum) is None:
            return self, np.zeros(1, dtype=np.intp)
        kept = np.unique(stratum[self.event])
        gaps = np.flatnonzero(np.isin(stratum, kept))
        sample = self._of_gaps(gaps, np.unique(self.subject[gaps], return_inverse=True)[1])
        return replace(sample, record=replace(sample.record, stratum=kept.searchsorted(stratum[gaps]))), kept

    def _of_gaps(self, gaps: Ints, subject: Ints) -> "Sample":
        record, rows = self.record.take(gaps)
        return replace(
            self,
            time=self.time[gaps],
            event=self.event[gaps],
            subject=subject,
            incidence=None if self.incidence is None else self.incidence[gaps],
            latency=self.latency[rows],
            record=record,
        )

    def with_slopes(self, incidence: Ints, latency: Ints) -> "Sample":
        return replace(
            self,
            incidence=None if self.incidence is None else self.incidence[:, incidence],
            latency=self.latency[:, latency],
            incidence_names=tuple(self.incidence_names[place] for place in incidence),
            latency_names=tuple(self.latency_names[place] for place in latency),
        )._without_idle_pieces()

    def _without_idle_pieces(self) -> "Sample":
        """The gaps are whole again once every term that changed within them has been dropped."""
        if (record := self.record).pieces is None:
            return self
        firsts = record.first_rows(len(self.time))
        latency, offset = self.latency[firsts], None if record.offset is None else record.offset[firsts]
        for whole, rows in (latency, self.latency), (offset, record.offset):
            if whole is not None and (whole.repeat(record.pieces, axis=0) != rows).any():
                return self
        return replace(
            self, latency=latency, record=replace(record, pieces=None, row_end=None, offset=offset)
        )


@dataclass(frozen=True, eq=False)
class Scaling:
    """The mean and standard deviation over gaps of each coefficient's column; 0 and 1 for the intercept."""

    centre: Floats
    scale: Floats
    n_incidence: int

    def to_user(self, coefficients: Floats) -> Floats:
        """Works along the last axis."""
        result = coefficients / self.scale
        if self.n_incidence:
            result[..., 0] -= result[..., : self.n_incidence] @ self.centre[: self.n_incidence]
        return result

    def from_user(self, coefficients: Floats) -> Floats:
        result = coefficients * self.scale
        if self.n_incidence:
            result[..., 0] += coefficients[..., : self.n_incidence] @ self.centre[: self.n_incidence]
        return result

    def covariance(self, covariance: Floats) -> Floats:
        return self.to_user(self.to_user(covariance).T)

    def standard_errors(self, covariance: Floats) -> Floats:
        # Not the root of the covariance's diagonal, which can overflow in extreme units.
        variances, scale = covariance.diagonal().copy(), self.scale.copy()
        if self.n_incidence:
            mix = np.r_[1.0, -(self.centre / self.scale)[1 : self.n_incidence]]
            variances[0], scale[0] = mix @ covariance[: self.n_incidence, : self.n_incidence] @ mix, 1.0
        # Rounding can leave a failed fit's sandwich negative.
        return np.sqrt(np.where(variances < 0, np.nan, variances)) / scale


def prepare(sample: Sample, model: Model, kept: Bools | None = None) -> tuple[Problem, Scaling]:
    """Refuses a sample that cannot identify the model; under a penalty, just its `kept` terms."""
    _check_size(sample, model, penalized=kept is not None)
    n_incidence = 0 if sample.incidence is None else 1 + len(sample.incidence_names)

    def check(design: Floats, names: tuple[str, ...], own: slice, *context: Any) -> None:
        if kept is not None:
            design, names = design[:, kept[own]], tuple(compress(names, kept[own]))
        _check_rank(design, names, *context)

    order = np.argsort(sample.time, kind="stable")
    record, rows = sample.record.take(order)
    row_weight, stratum = record.weight, record.stratum
    if record.pieces is not None:
        row_weight = record.row_weights(len(order))
        stratum = None if stratum is None else np.repeat(stratum, record.pieces)
    latency, centre, scale = _standardise(sample.latency, rows, row_weight)
    incidence = np.empty((len(order), 0))
    if sample.incidence is not None:
        slopes, means, deviations = _standardise(sample.incidence, order, record.weight)
        check(slopes, sample.incidence_names, slice(1, n_incidence), "incidence")
        incidence = np.ones((len(order), slopes.shape[1] + 1))
        incidence[:, 1:] = slopes
        centre, scale = np.r_[0.0, means, centre], np.r_[1.0, deviations, scale]
    check(latency, sample.latency_names, slice(n_incidence, None), "latency", stratum)
    problem = Problem(
        time=sample.time[order],
        event=sample.event[order],
        subject=sample.subject[order],
        sequence=order,
        incidence=incidence,
        latency=latency,
        tail=FlatTail() if sample.incidence is None else TAILS[model.tail],
        prior_precision=model.prior_precision(incidence.shape[1]),
        record=record,
    )
    if not all(len(each.times) for each in problem.strata):
        raise ValueError("A stratum has no event.")
    return problem, Scaling(centre, scale, incidence.shape[1])


def _check_size(sample: Sample, model: Model, penalized: bool) -> None:
    n_gaps, n_events, n_subjects = (
        len(sample.time),
        int(sample.event @ sample.record.copies(len(sample.time))),
        int(sample.subject[-1]) + 1,
    )
    n_terms = len(sample.latency_names) + (0 if sample.incidence is None else 1 + len(sample.incidence_names))
    if (0 if penalized else n_terms) >= n_events:
        raise ValueError(
            f"The model has {n_terms} terms but the data only {n_events} events, too few to carry them. "
            "Use fewer terms in incidence and latency, or choose among them with fm.select (fmcure select)."
        )
    if n_gaps * (n_terms + model.controls.bins) > MOST_CELLS:
        raise ValueError(
            f"{n_gaps:,} rows times {n_terms + model.controls.bins} terms and bins is past the limit of "
            f"{MOST_CELLS:,}. Use fewer terms or bins."
        )
    if sample.incidence is not None and sample.event.all():
        raise ValueError("No gap is censored, so nobody can be cured. Fit with incidence=None.")
    if model.frailty != "none" and n_subjects < 2:
        raise ValueError("All rows belong to one subject, and a frailty needs several. Use frailty='none'.")
    if model.frailty == "ar1" and n_subjects == n_gaps:
        raise ValueError(
            "No subject has two gaps, so rho cannot be estimated. Use another frailty than 'ar1'."
        )


def _standardise(matrix: Floats, order: Ints, weight: Floats | None) -> tuple[Floats, Floats, Floats]:
    """A constant column becomes zeros."""
    columns = np.ascontiguousarray(matrix.T).take(order, axis=1)
    # Dividing by the largest value first keeps the squares of extreme units in range.
    largest = np.maximum(np.maximum(columns.max(axis=1), -columns.min(axis=1)), np.finfo(float).tiny)
    columns /= largest[:, None]
    share = np.full(len(order), 1.0 / len(order)) if weight is None else weight / weight.sum()
    centre = columns.mean(axis=1) if weight is None else columns @ share
    columns -= centre[:, None]
    scale = np.sqrt(np.einsum("pn,pn,n->p", columns, columns, share))
    constant = scale < 1e-13
    columns /= np.where(constant, np.inf, scale)[:, None]
    return np.ascontiguousarray(columns.T), centre * largest, np.where(constant, 1.0, scale * largest)


def _check_rank(design: Floats, names: tuple[str, ...], submodel: str, stratum: Ints | None = None) -> None:
    within = ""
    if stratum is not None and len(names):
        means = (
            np.column_stack([np.bincount(stratum, each) for each in design.T]) / np.bincount(stratum)[:, None]
        )
        design, within = design - means[stratum], " within the strata"
    squares = design.T @ design / len(design)
    if (constant := squares.diagonal() < 1e-20).any():
        raise ValueError(f"The {submodel} term {names[constant.argmax()]!r} is constant{within}. Remove it.")
    values, vectors = np.linalg.eigh(squares)
    if (null := values < 1e-9).any():
        involved = [repr(name) for name, row in zip(names, vectors[:, null], strict=True) if row @ row > 1e-8]
        raise ValueError(
            f"The {submodel} terms {', '.join(involved)} are collinear{within}: one is a combination of the "
            "others. Remove one of them, or centre a column before taking its powers."
        )
