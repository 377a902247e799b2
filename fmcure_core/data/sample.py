"""Gaps as arrays, and their centred and scaled form that the solvers take."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from fmcure_core.arguments import setting
from fmcure_core.numerics.arrays import Bools, Floats, Ints, runs
from fmcure_core.numerics.baselines.tails import TAILS, FlatTail
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Problem
from fmcure_core.numerics.record import PLAIN, Record, designs_at
from fmcure_core.numerics.submodels import SUBMODELS, Blocks

MOST_CELLS = 1_000_000_000


@dataclass(frozen=True, eq=False)
class Sample:
    """Listed subject by subject in the order the gaps happened. Designs have no intercept."""

    time: Floats
    event: Bools
    subject: Ints
    #: By submodel. Without cure there is none for incidence.
    designs: dict[str, Floats]
    names: dict[str, tuple[str, ...]]
    record: Record = PLAIN

    @property
    def has_cure(self) -> bool:
        return "incidence" in self.designs

    @property
    def terms(self) -> list[tuple[str, str]]:
        """The submodel and the name of each coefficient."""
        return [
            (submodel, name)
            for submodel, names in self.names.items()
            for name in (names if SUBMODELS[submodel].is_hazard else ("Intercept", *names))
        ]

    @property
    def blocks(self) -> Blocks:
        sizes = {name: len(own) + (not SUBMODELS[name].is_hazard) for name, own in self.names.items()}
        return Blocks.of_sizes({"incidence": 0} | sizes)

    @property
    def copies(self) -> Floats:
        return self.record.copies(len(self.time))

    @property
    def has_ties(self) -> bool:
        strata = self.record.event_times(self.time, self.event, self.copies)
        if self.record.dies is not None:
            strata += PLAIN.event_times(self.elapsed, self.record.dies, self.copies)
        return any((each.counts > 1).any() for each in strata)

    @property
    def lengths(self) -> Floats:
        """Of the gaps, on either clock."""
        return self.time if self.record.begin is None else self.time - self.record.begin

    @property
    def elapsed(self) -> Floats:
        """With death, the time since entry at each gap's end."""
        assert self.record.death_end is not None
        return self.record.death_end[np.diff(self.record.gap_of_rows(len(self.time)), append=-1) != 0]

    @property
    def first_gaps(self) -> Ints:
        return np.flatnonzero(np.diff(self.subject, prepend=-1))

    def of_subjects(self, drawn: Ints) -> "Sample":
        """A subject drawn twice is two subjects, each with a frailty of its own."""
        first = self.first_gaps
        sizes = np.diff(first, append=len(self.time))[drawn]
        return self._of_gaps(runs(first[drawn], sizes), np.repeat(np.arange(len(drawn)), sizes))

    def _of_gaps(self, gaps: Ints, subject: Ints) -> "Sample":
        record, rows = self.record.take(gaps)
        return Sample(
            self.time[gaps],
            self.event[gaps],
            subject,
            designs_at(self.designs, gaps, rows),
            self.names,
            record,
        )

    def with_slopes(self, slopes: Mapping[str, Ints]) -> "Sample":
        designs = {name: design[:, slopes[name]] for name, design in self.designs.items()}
        names = {name: tuple(own[place] for place in slopes[name]) for name, own in self.names.items()}
        return replace(self, designs=designs, names=names)._without_idle_pieces()

    def _without_idle_pieces(self) -> "Sample":
        """Returns whole gaps, if every term that changed within them has been dropped."""
        if (record := self.record).pieces is None:
            return self
        firsts = record.first_rows(len(self.time))
        hazards = [design for name, design in self.designs.items() if SUBMODELS[name].is_hazard]
        for rows in (*hazards, record.offset):
            if rows is not None and (rows[firsts].repeat(record.pieces, axis=0) != rows).any():
                return self
        lasts = firsts + record.pieces - 1
        whole = replace(record.at_rows(lasts), pieces=None, row_end=None)
        if record.death_changes is not None:
            whole = replace(whole, death_changes=record.death_changes[firsts])
        return replace(self, designs=designs_at(self.designs, np.arange(len(firsts)), firsts), record=whole)


@dataclass(frozen=True, eq=False)
class Scaling:
    """The mean and standard deviation over gaps of each coefficient's column; 0 and 1 for the intercept."""

    centre: Floats
    scale: Floats
    blocks: Blocks

    def _intercepts(self) -> Iterator[slice]:
        """Yields the blocks that begin with an intercept, which takes up their centring."""
        return (block for name, block in self.blocks.items() if self.blocks.slopes(name) != block)

    def scaled(self, submodel: str, slopes: Floats) -> Floats:
        """Returns a design as the solvers take it: centred and scaled, with any intercept."""
        block = self.blocks[submodel]
        if not SUBMODELS[submodel].is_hazard:
            slopes = np.column_stack([np.ones(len(slopes)), slopes])
        return (slopes - self.centre[block]) / self.scale[block]

    def to_user(self, coefficients: Floats) -> Floats:
        """Returns coefficients of the columns as they were given. It works along the last axis."""
        result = coefficients / self.scale
        for block in self._intercepts():
            result[..., block.start] -= result[..., block] @ self.centre[block]
        return result

    def from_user(self, coefficients: Floats) -> Floats:
        result = coefficients * self.scale
        for block in self._intercepts():
            result[..., block.start] += coefficients[..., block] @ self.centre[block]
        return result

    def covariance(self, covariance: Floats) -> Floats:
        return self.to_user(self.to_user(covariance).T)

    def standard_errors(self, covariance: Floats) -> Floats:
        # Not the root of the covariance's diagonal, which can overflow in extreme units.
        variances = covariance.diagonal().copy()
        for block in self._intercepts():
            mix = np.r_[1.0, -(self.centre / self.scale)[block][1:]]
            variances[block.start] = mix @ covariance[block, block] @ mix
        # Rounding can leave a failed fit's sandwich negative.
        return np.sqrt(np.where(variances < 0, np.nan, variances)) / self.scale


def prepare(sample: Sample, model: Model, kept: Bools | None = None) -> tuple[Problem, Scaling]:
    """Returns the sample as the solvers take it.

    Raises ValueError if it cannot identify the model; under a penalty, just the `kept` coefficients.
    """
    _check_size(sample, model, penalized=kept is not None)
    order = np.argsort(sample.time, kind="stable")
    record, rows = sample.record.take(order)
    blocks = sample.blocks
    centre, scale = np.zeros(len(blocks.number)), np.ones(len(blocks.number))
    designs = {"incidence": np.empty((len(order), 0))}
    for name, given in sample.designs.items():
        own, is_hazard = blocks.slopes(name), SUBMODELS[name].is_hazard
        is_even = record.weight is None and not (is_hazard and record.pieces is not None)
        weight = None if is_even else record.design_weights(name, len(order))
        design, centre[own], scale[own] = _standardise(given, rows if is_hazard else order, weight)
        stratum = (
            record.stratum[record.gap_of_rows(len(order))]
            if name == "latency" and record.stratum is not None
            else None
        )
        if kept is None:
            _check_rank(design, sample.names[name], name, stratum)
        else:
            _check_rank(design[:, kept[own]], tuple(compress(sample.names[name], kept[own])), name, stratum)
        designs[name] = design if is_hazard else np.hstack([np.ones((len(order), 1)), design])
    tail = TAILS[model.tail] if sample.has_cure else FlatTail()
    outcomes = sample.time[order], sample.event[order], sample.subject[order]
    problem = Problem(*outcomes, order, designs, tail, model.prior_precision(blocks), record)
    return problem, Scaling(centre, scale, blocks)


def _check_size(sample: Sample, model: Model, penalized: bool) -> None:
    n_gaps, n_events, n_terms = len(sample.time), int(sample.event @ sample.copies), len(sample.terms)
    of_death = len(sample.names.get("death", ()))
    if (dies := sample.record.dies) is not None and (0 if penalized else of_death) >= dies @ sample.copies:
        raise ValueError(
            f"Death has {of_death} terms but the data only {dies @ sample.copies:.0f} deaths. Use "
            "fewer terms."
        )
    n_terms -= of_death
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
    if sample.has_cure and sample.event[sample.record.curable(n_gaps)].all():
        raise ValueError(
            f"No gap is censored, so nobody can be cured. Fit with {setting('incidence', None)}."
        )
    model.frailty_model.require_identified(int(sample.subject[-1]) + 1, n_gaps)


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
            np.column_stack([np.bincount(stratum, each) for each in design.T])
            / np.maximum(np.bincount(stratum), 1)[:, None]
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
