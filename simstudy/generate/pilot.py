"""Data like a user's own: the pilot's fit is the truth, and its subjects are drawn with replacement."""

from collections.abc import Callable
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

import fmcure_core as fm
from fmcure_core.shared import (
    SUBMODELS,
    Floats,
    Predictor,
    Simulator,
    inner,
    prepared,
    read_config,
)
from simstudy.identity import digest

# Of a predictor, or as a share of a variance.
_HARMLESS = 1e-3
_NO_BOOTSTRAP = (
    "The analysis's bootstrap is not run: the errors, intervals and tests judged here are the fit's own."
)
_SHRUNKEN = (
    "The truth is a fit by REML or ML, which shrink effects and theta. Too small a theta overstates power. "
    "To plan a study, put estimator: marginal in the pilot's config, and name your analysis in methods."
)


@dataclass(frozen=True, eq=False)
class Pilot:
    """It holds the patients' rows, so it goes to the workers and never into the store."""

    #: Of the data file's bytes and the analysis.
    fingerprint: str
    #: The scenario's and the fit's settings that describe the pilot, by key.
    settings: dict[str, Any]
    estimator: str
    #: How the analysis selects terms, if it does.
    select: dict[str, Any]
    simulator: Simulator
    truth: Predictor

    @classmethod
    def read(cls, data: Path, config: Path) -> "Pilot":
        analysis = read_config(config)
        _, frame, arguments, notes = prepared(data, analysis)
        fit = fm.fit(frame, **arguments)
        if not fit.converged:
            raise ValueError(f"The pilot's fit cannot be the truth, as it did not converge. {fit.message}")
        parts = inner(fit)
        model, frailty, roles = parts.analysis.model, parts.analysis.frailty, parts.analysis.gaps.roles
        sample = parts.analysis.gaps.sample
        simulator = Simulator(parts.analysis.gaps)
        simulator.rewriter.require_free_ids()
        table = fit.coefficients
        designs, terms = sample.designs, {name: list(sample.names.get(name, ())) for name in sample.blocks}
        # A subject counts as often as it is drawn, and its gaps share that, as they may differ in a cluster.
        share = sample.copies / np.bincount(sample.subject)[sample.subject]
        covariance = {name: _covariance(designs[name], share) if terms[name] else [] for name in terms}
        alpha, beta, of_death = (
            table.loc[table["submodel"] == name, "estimate"].to_numpy() for name in SUBMODELS
        )
        fitted = {
            "alpha": _rounded(alpha, harm=lambda error: error[0] + designs["incidence"] @ error[1:]),
            "beta": _rounded(beta, harm=lambda error: np.ptp(designs["latency"] @ error)),
            "frailty": fit.frailty,
            # At |rho| = 1 there is no innovation variance for a scenario to hold.
            "rho": float(np.clip(_rounded(fit.rho or 0.0)[0], -0.9999, 0.9999)),
        }
        pivots: dict[str, list[float]] = {name: [] for name in terms}
        held: dict[str, list[str]] = {name: [] for name in terms}
        for name, design in parts.predictor.encoding.designs.items():
            # Changing arm:age would move the arms apart at every real age, unless age is centred.
            held[name] = list(design.off_centre)
            pivots[name] = _pivots(designs[name], sample.copies, design.products)
        about: dict[str, Any] = {"terms": terms, "covariance": covariance, "pivots": pivots, "held": held}
        if analysis.get("bootstrap"):
            notes.append(_NO_BOOTSTRAP)
        if not model.is_marginal and model.frailty != "none":
            notes.append(_SHRUNKEN)
        if notes:
            about["notes"] = notes
        scenario = fitted | {
            "m": simulator.n_subjects,
            "theta": None,  # See `theta_for`.
            "max_gaps": int(np.bincount(sample.subject).max().clip(max=1000)),
            "generator": f"pilot:{data.name}",
            "pilot": about | {"fitted": fitted | {"variance": _rounded(sum(frailty.variances))[0]}},
            "cure": roles.cure,
            "clock": roles.clock,
            "frailty_distribution": frailty.distribution,
            "incidence_loading": _rounded(frailty.loadings.incidence)[0],
        }
        if roles.death is not None:
            effects = _rounded(of_death, harm=lambda error: np.ptp(designs["death"] @ error))
            scenario["death"] = {
                "effects": dict(zip(terms["death"], effects, strict=True)),
                "loading": _rounded(frailty.loadings.death)[0],
            }
        fitting: dict[str, Any] = {
            "frailty": model.frailty,
            "tail": model.tail,
            "prior_sd": model.prior_sd,
            "ties": arguments.get("ties", "auto"),
            "baseline": model.baseline,
            "knots": model.knots or 2,
        } | vars(model.controls)
        for name in ("incidence", "death"):
            if name in frailty.loadings.free:
                fitting[f"{name}_loading"] = "free"
            elif frailty.is_present and (
                roles.death is not None if name == "death" else frailty.loadings.incidence != 1
            ):
                fitting[f"{name}_loading"] = getattr(frailty.loadings, name)
        settings = {f"scenario.{key}": value for key, value in scenario.items()} | {
            f"fit.{key}": value for key, value in fitting.items()
        }
        fingerprint = digest([sha256(data.read_bytes()).hexdigest(), analysis])
        select = {
            key: analysis[key]
            for key in ("keep", "whole_terms", "criterion")
            if analysis.get(key) is not None
        }
        return cls(fingerprint, settings, model.estimator, select, simulator, parts.truth)

    def theta_for(self, frailty: object, rho: object) -> float:
        """The theta at which this kind of frailty has the pilot's variance."""
        if frailty != "none" and self.settings["scenario.frailty"] == "none":
            raise ValueError("The pilot has no frailty, so scenario.frailty needs scenario.theta too.")
        share = 1.0 - rho**2 if frailty == "ar1" and isinstance(rho, float | int) and abs(rho) < 1 else 1.0
        return _rounded(self.settings["scenario.pilot"]["fitted"]["variance"] * share)[0]

    def refuse_learnt_terms(self, method: str) -> None:
        """A user's method is given the rows, and cannot be made to keep the pilot's knots and means."""
        for design in self.truth.encoding.designs.values():
            for term in design.learnt_terms:
                raise ValueError(
                    f"methods: {method} would learn {term} anew from each replication, and be judged against "
                    "the truth of another term. Write it with fixed numbers, as in I(age - 60) for a mean "
                    "of 60, or put its columns in the pilot's data file."
                )


def _pivots(design: Floats, copies: Floats, products: list[int]) -> list[float]:
    """What a changed effect turns about. Zero is an indicator's reference, but lies far from any age."""
    pivots = np.where(np.isin(design, (0, 1)).all(axis=0), 0.0, copies @ design / copies.sum())
    pivots[products] = 0.0
    return _rounded(pivots, spread := design.std(axis=0), lambda error: error / spread)


def _covariance(design: Floats, weights: Floats) -> list[float]:
    scale = np.outer(*[design.std(axis=0)] * 2)
    covariance = np.cov(design.T, bias=True, aweights=weights).reshape(scale.shape)
    values, vectors = np.linalg.eigh(covariance / scale)
    root = vectors / np.sqrt(np.maximum(values, 1e-15))
    return _rounded(covariance, scale, lambda error: root.T @ (error / scale) @ root)


def _rounded(
    values: Floats | float, scale: Floats | float = 0.0, harm: Callable[[Floats], Any] = np.zeros_like
) -> list[float]:
    """So that a scenario has the same id on machines whose last digits differ, even about a zero.

    Where large values cancel, as with a calendar year and its square, they keep enough digits to do no harm.
    """
    exact = np.where(np.abs(values) < 1e-9 * scale, 0.0, values)
    for digits in range(5, 18):
        rounded = [float(f"{value:.{digits}g}") for value in exact.ravel()]
        if not rounded or np.abs(harm(np.reshape(rounded, exact.shape) - exact)).max() < _HARMLESS:
            break
    return rounded
