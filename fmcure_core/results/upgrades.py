"""Results that earlier releases stored, in today's form: saved fits of format 1, and pickles.

An old pickle's objects come back as today's classes with yesterday's fields, and are built anew from those.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from fmcure_core.cautions import Caution
from fmcure_core.data.sample import Scaling
from fmcure_core.diagnostics.runner import checked
from fmcure_core.formula.coding import Memory, learnt_categories, reference_levels
from fmcure_core.formula.design import Design
from fmcure_core.formula.encoding import Encoding
from fmcure_core.formula.terms import Part
from fmcure_core.inference.analysis import Analysis, Estimates
from fmcure_core.inference.percentiles import Percentiles
from fmcure_core.inference.procedures import Searching
from fmcure_core.io.json_values import from_plain, to_plain
from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.frailties.base import FrailtyModel
from fmcure_core.numerics.model import FRAILTIES
from fmcure_core.numerics.submodels import Blocks
from fmcure_core.selection.search import Rules

_RENAMED_FIELDS = {
    "bins": "groups",
    "hazards": "baselines",
    "bin_of_jump": "group_of_parameter",
    "jump_variance": "variance_within",
    "hazard_jumps": "baseline",
}


def from_format_1(old: dict[str, Any]) -> dict[str, Any]:
    facts, encoding, scaling = old["facts"], old["encoding"], old["scaling"]
    frailty = FRAILTIES[facts["frailty"]].with_variance(old["variance"], facts["rho"] or 0.0)
    intervals = None
    if old["uncertainty"] is not None:
        intervals = {"kind": "delta"} | _renamed(old["uncertainty"])
        del intervals["varying"]
    elif (drawn := old.get("resamples")) is not None:
        variances = to_plain(_variances(frailty, from_plain(drawn["variances"])))
        intervals = {"kind": "percentiles"} | _renamed(drawn) | {"variances": variances}
    designs = [encoding[name] for name in ("incidence", "latency") if encoding[name] is not None]
    return (
        old
        | scaling
        | {
            "notes": [("earlier-release", note) for note in facts["notes"]],
            "encoding": encoding | {"designs": designs, "kept": _by_submodel(encoding["kept"])},
            "blocks": _blocks(scaling["n_incidence"], from_plain(scaling["scale"])).sizes,
            "frailty": {"kind": frailty.name, "variances": to_plain(frailty.variances)},
            "curves": [{"kind": "jumps"} | curve for curve in old["curves"]],
            "intervals": intervals,
        }
    )


def current_state(state: dict[str, Any]) -> dict[str, Any]:
    """Returns the fields of a pickled result."""
    if "_analysis" in state:
        return {"_inner": _estimates(state)}
    if "_spread" not in state:
        return state
    old, facts = state["_model"], state["_facts"]
    frailty = FRAILTIES[facts["frailty"]].with_variance(old.variance, facts["rho"] or 0.0)
    predictor = _rebuilt(
        old, encoding=_encoding(old.encoding), scaling=_scaling(old.scaling), frailty=frailty
    )
    notes = tuple(Caution("earlier-release", note) for note in facts["notes"])
    return state | {
        "_model": predictor,
        "_uncertainty": _intervals(state["_spread"], frailty),
        "_notes": notes,
    }


def _renamed(old: dict[str, Any]) -> dict[str, Any]:
    return {_RENAMED_FIELDS.get(name, name): value for name, value in old.items()}


def _rebuilt(old: Any, **changes: Any) -> Any:
    values = _renamed(vars(old)) | changes
    return type(old)(**{field.name: values[field.name] for field in fields(old) if field.name in values})


def _by_submodel(pair: Any) -> dict[str, Any] | None:
    if pair is None:
        return None
    return {name: each for name, each in zip(("incidence", "latency"), pair, strict=True) if each is not None}


def _blocks(n_incidence: int, scale: Floats) -> Blocks:
    return Blocks.of_sizes({"incidence": n_incidence, "latency": len(scale) - n_incidence})


def _scaling(old: Any) -> Scaling:
    return Scaling(old.centre, old.scale, _blocks(old.n_incidence, old.scale))


def _variances(frailty: FrailtyModel, totals: Floats) -> Floats:
    return np.array([frailty.with_variance(total).variances for total in totals])


def _intervals(old: Any, frailty: FrailtyModel) -> Any:
    if isinstance(old, Percentiles):
        return _rebuilt(old, variances=_variances(frailty, old.variances))
    return None if old is None else _rebuilt(old)


def _design(old: Any) -> Any:
    """The first release kept formulaic's record of the terms in place of its own."""
    if not isinstance(old, Design) or old.spec is None:
        return old
    structure = old.spec.structure[1:]
    terms = tuple(
        tuple(Part(f.expr, None if f.eval_method.value == "lookup" else f.expr) for f in each.term.factors)
        for each in structure
    )
    widths, references = tuple(len(each.columns) for each in structure), tuple(reference_levels(old.spec))
    memory = Memory(old.spec.transform_state, learnt_categories(old.spec))
    return replace(old, terms=terms, widths=widths, memory=memory, reference_pairs=references)


def _encoding(old: Any) -> Encoding:
    """`old` may be the gaps of the first release, which held just the two designs."""
    designs = _by_submodel([_design(old.incidence), _design(old.latency)]) or {}
    for name, design in designs.items():
        if not design.terms and design.formula is None:
            designs[name] = replace(design, terms=tuple((Part(column),) for column in design.names))
    if not isinstance(old, Encoding):
        return Encoding(designs)
    return _rebuilt(old, designs=designs, kept=_by_submodel(old.kept))


def _analysis(old: Any) -> Analysis:
    sample, problem, likelihood = old.gaps.sample, old.problem, old.solution.likelihood
    designs = _by_submodel([sample.incidence, sample.latency]) or {}
    sample = _rebuilt(
        sample, designs=designs, names={name: vars(sample)[f"{name}_names"] for name in designs}
    )
    cautions = tuple(
        Caution("earlier-release", note) for note in (*old.gaps.dropped, *vars(old.gaps).get("doubts", ()))
    )
    encoding = _encoding(vars(old.gaps).get("learnt") or old.gaps)
    precision = np.r_[problem.prior_precision, np.zeros(problem.latency.shape[1])]
    analysis = Analysis(
        _rebuilt(old.gaps, sample=sample, encoding=encoding, cautions=cautions),
        old.model,
        _rebuilt(
            problem, designs=_by_submodel([problem.incidence, problem.latency]), prior_precision=precision
        ),
        _scaling(old.scaling),
        _rebuilt(old.solution, likelihood=likelihood and _rebuilt(likelihood)),
    )
    analysis = checked(analysis)
    # The first release worked these out with every fit.
    for name in ("theta_interval", "theta_statistic"):
        if (value := getattr(likelihood, name, None)) is not None:
            vars(analysis)[name] = value
    return analysis


def _estimates(state: dict[str, Any]) -> Estimates:
    analysis, drawn, procedure = _analysis(state["_analysis"]), state["_resamples"], state.get("_how")
    if procedure is None and "penalty" in state:
        procedure = Searching(state["penalty"], state.get("_rules", Rules()))
    if drawn is not None:
        drawn = _rebuilt(drawn, percentiles=_intervals(vars(drawn).get("uncertainty"), analysis.frailty))
    choice = state.get("_choice", state.get("_posterior"))
    estimates = Estimates(analysis, state["_estimate"], state["_covariance"], procedure, choice, drawn)
    if "_fitted" in state:
        vars(estimates)["solution"] = _rebuilt(state["_fitted"], likelihood=analysis.solution.likelihood)
    return estimates
