"""Gaps as arrays, and their centred and scaled form that the solvers take."""

from dataclasses import dataclass, replace

import numpy as np

from fmcure_core.numerics.arrays import Bools, Floats, Ints
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Problem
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

    @property
    def first_gaps(self) -> Ints:
        return np.flatnonzero(np.diff(self.subject, prepend=-1))

    def take(self, rows: Ints, subject: Ints) -> "Sample":
        incidence = None if self.incidence is None else self.incidence[rows]
        return replace(
            self,
            time=self.time[rows],
            event=self.event[rows],
            subject=subject,
            incidence=incidence,
            latency=self.latency[rows],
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

    def covariance(self, covariance: Floats) -> Floats:
        return self.to_user(self.to_user(covariance).T)

    def standard_errors(self, covariance: Floats) -> Floats:
        # Not the root of the covariance's diagonal, which can overflow in extreme units.
        errors = np.sqrt(covariance.diagonal()) / self.scale
        if self.n_incidence:
            mix = np.r_[1.0, -(self.centre / self.scale)[1 : self.n_incidence]]
            errors[0] = np.sqrt(mix @ covariance[: self.n_incidence, : self.n_incidence] @ mix)
        return errors


def prepare(sample: Sample, model: Model) -> tuple[Problem, Scaling]:
    """Refuses a sample that cannot identify the model."""
    _check_size(sample, model)
    order = np.argsort(sample.time, kind="stable")
    latency, centre, scale = _standardise(sample.latency, order, sample.latency_names, "latency")
    if sample.incidence is None:
        incidence = np.empty((len(order), 0))
    else:
        slopes, means, deviations = _standardise(sample.incidence, order, sample.incidence_names, "incidence")
        incidence = np.ones((len(order), slopes.shape[1] + 1))
        incidence[:, 1:] = slopes
        centre, scale = np.r_[0.0, means, centre], np.r_[1.0, deviations, scale]
    problem = Problem(
        time=sample.time[order],
        event=sample.event[order],
        subject=sample.subject[order],
        sequence=order,
        incidence=incidence,
        latency=latency,
        tail=FlatTail() if sample.incidence is None else TAILS[model.tail],
        prior_precision=model.prior_precision(incidence.shape[1]),
    )
    return problem, Scaling(centre, scale, incidence.shape[1])


def _check_size(sample: Sample, model: Model) -> None:
    n_gaps, n_events, n_subjects = len(sample.time), int(sample.event.sum()), int(sample.subject[-1]) + 1
    n_terms = len(sample.latency_names) + (0 if sample.incidence is None else 1 + len(sample.incidence_names))
    if n_terms >= n_events:
        raise ValueError(
            f"The model has {n_terms} terms but the data only {n_events} events, too few to carry them. "
            "Use fewer terms in incidence and latency."
        )
    if n_gaps * (n_terms + model.controls.bins) > MOST_CELLS:
        raise ValueError(
            f"{n_gaps:,} rows times {n_terms + model.controls.bins} terms and bins is past the limit of "
            f"{MOST_CELLS:,}. Use fewer terms or bins."
        )
    if sample.incidence is not None and n_events == n_gaps:
        raise ValueError("No gap is censored, so nobody can be cured. Fit with incidence=None.")
    if model.frailty != "none" and n_subjects < 2:
        raise ValueError("All rows belong to one subject, and a frailty needs several. Use frailty='none'.")
    if model.frailty == "ar1" and n_subjects == n_gaps:
        raise ValueError(
            "No subject has two gaps, so rho cannot be estimated. Use another frailty than 'ar1'."
        )


def _standardise(
    matrix: Floats, order: Ints, names: tuple[str, ...], submodel: str
) -> tuple[Floats, Floats, Floats]:
    columns = np.ascontiguousarray(matrix.T)
    # Dividing by the largest value first keeps the squares of extreme units in range.
    largest = np.maximum(np.abs(columns).max(axis=1), np.finfo(float).tiny)
    columns = columns / largest[:, None]
    centre = columns.mean(axis=1)
    columns -= centre[:, None]
    squares = columns @ columns.T / len(order)
    scale = np.sqrt(squares.diagonal())
    if (constant := scale < 1e-13).any():
        raise ValueError(f"The {submodel} term {names[constant.argmax()]!r} is constant. Remove it.")
    _check_rank(squares / np.outer(scale, scale), names, submodel)
    columns /= scale[:, None]
    return np.ascontiguousarray(columns.T).take(order, axis=0), centre * largest, scale * largest


def _check_rank(correlation: Floats, names: tuple[str, ...], submodel: str) -> None:
    values, vectors = np.linalg.eigh(correlation)
    if (null := values < 1e-9).any():
        involved = [repr(name) for name, row in zip(names, vectors[:, null], strict=True) if row @ row > 1e-8]
        raise ValueError(
            f"The {submodel} terms {', '.join(involved)} are collinear: one is a combination of the others. "
            "Remove one of them, or centre a column before taking its powers."
        )
