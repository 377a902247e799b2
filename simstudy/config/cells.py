"""A config's scenarios and grid, expanded into cells."""

import math
from dataclasses import replace
from itertools import product
from typing import Any

from fmcure_core.shared import require_choice, require_number
from simstudy.config.effects import with_effects
from simstudy.config.files import read_shipped, shipped
from simstudy.config.keys import flatten, group, is_within, require_complete, require_known
from simstudy.config.pilot import require_open
from simstudy.fit.cell import Cell, FitSettings
from simstudy.generate.pilot import Pilot
from simstudy.generate.scenario import PAPER_BASELINES, Scenario

MOST_SCENARIOS = 10_000
_GROUPS = ("scenario", "censoring", "fit", "seed")


def expand(
    flat: dict[str, Any], has_built_in: bool, pilot: Pilot | None = None
) -> tuple[list[Cell], dict[str, str]]:
    """The distinct cells, and for each setting that none of them uses, the reason."""
    base = {key: value for key, value in flat.items() if key.partition(".")[0] in _GROUPS}
    flat = {key: value for key, value in flat.items() if key != "scenario.pilot"}
    cells: dict[str, Cell] = {}
    variations, idle = _variations(flat), []
    unfitted = {
        key: "no built-in method is run" for key in base if is_within(key, "fit") and not has_built_in
    }
    for changes in variations:
        require_complete(flat | changes)
        for key in changes if pilot else ():
            require_open(key)
        settings = base | changes
        if pilot and settings["scenario.theta"] is None:
            settings["scenario.theta"] = pilot.theta_for(
                settings["scenario.frailty"], settings["scenario.rho"]
            )
        idle.append(_neutralise(settings) | unfitted)
        cell = _cell(settings)
        cells.setdefault(cell.key, cell)
    pairs = list(zip(variations, idle, strict=True))
    for key in sorted({key for changes in variations for key in changes}):
        reasons = [switched_off.get(key) for changes, switched_off in pairs if key in changes]
        # censoring.target leaves a named baseline its tau.
        is_named = key == "censoring.mu" and all(_is_named(each) for each in variations if key in each)
        if all(reasons) and not is_named:
            raise ValueError(f"{key} in the scenarios or the grid has no effect: {reasons[0]}.")
    unused = {
        key: idle[0].get(key, "the study's scenarios or grid set it")
        for key in base
        if all(key in changes or key in switched_off for changes, switched_off in pairs)
    }
    return list(cells.values()), unused


def _is_named(changes: dict[str, Any]) -> bool:
    return (changes["censoring.mu"], changes.get("censoring.tau")) in PAPER_BASELINES.values()


def _variations(flat: dict[str, Any]) -> list[dict[str, Any]]:
    """Each listed scenario at each point of the grid."""
    listed, grid = flat["scenarios"], group(flat, "grid")
    if not isinstance(listed, list) or not all(isinstance(entry, dict) for entry in listed):
        raise ValueError("scenarios must be a list of settings, as in [{m:200,theta:0.5},{m:600,theta:1}].")
    for name, values in grid.items():
        if not isinstance(values, list) or not values:
            raise ValueError(f"grid.{name} must be a list of one or more values, not {values!r}.")
    if (count := max(len(listed), 1) * math.prod(map(len, grid.values()))) > MOST_SCENARIOS:
        raise ValueError(f"scenarios and grid make {count:,} scenarios; the limit is {MOST_SCENARIOS:,}.")
    points = [_changes(dict(zip(grid, values, strict=True))) for values in product(*grid.values())]
    entries = [_changes(entry) for entry in listed] or [{}]
    if twice := {key for entry in entries for key in entry} & {key for point in points for key in point}:
        raise ValueError(f"{min(twice)} is set by both scenarios and grid. Keep it in one.")
    return [entry | point for entry in entries for point in points]


def _changes(entry: dict[str, Any]) -> dict[str, Any]:
    """In a scenario or a grid, `m` is short for scenario.m, and `censoring` may name a baseline."""
    changes: dict[str, Any] = {}
    for key, value in flatten(entry).items():
        if key == "censoring":
            require_choice("censoring", value, shipped("censoring"))
            changes = flatten(read_shipped(f"censoring/{value}"), "censoring.") | changes
            continue
        if key.partition(".")[0] not in _GROUPS:
            key = f"censoring.{key}" if key in ("mu", "tau", "target") else f"scenario.{key}"
        require_known(key)
        changes[key] = value
    return changes


def _neutralise(settings: dict[str, Any]) -> dict[str, str]:
    """Resets settings that others switch off, so that equal designs share a key. Returns why, by key."""
    idle: dict[str, tuple[Any, str]] = {}
    if settings["scenario.frailty"] != "ar1":
        idle["scenario.rho"] = 0.0, "it needs scenario.frailty=ar1"
    if settings["scenario.frailty"] == "none":
        idle["scenario.theta"] = 0.0, "scenario.frailty is none"
        idle["scenario.frailty_distribution"] = "normal", "scenario.frailty is none"
    if settings["scenario.covariates"] == "independent":
        idle["scenario.correlation"] = 0.0, "scenario.covariates is independent"
    if settings["censoring.target"] is not None:
        idle["censoring.mu"] = 1.0, "censoring.target solves for it"
    settings |= {key: value for key, (value, _) in idle.items()}
    reasons = {key: why for key, (_, why) in idle.items()}
    if settings["scenario.generator"] is None or "scenario.pilot" in settings:
        for key in [key for key in settings if is_within(key, "scenario.parameters")]:
            del settings[key]
            reasons[key] = "only a generator of your own takes parameters"
    return reasons


def _cell(settings: dict[str, Any]) -> Cell:
    values = {name: value for name, value in group(settings, "scenario").items() if "." not in name}
    values |= {name: group(settings, f"scenario.{name}") for name in ("parameters", "estimands")}
    if not isinstance(values["generator"], str | None):
        raise ValueError("scenario.generator must name a function, as in my_study.py:my_generator.")
    scenario = with_effects(
        Scenario(**values, **group(settings, "censoring")), group(settings, "scenario.effects")
    )
    require_number("seed", settings["seed"], 0, 2**63 - 1, whole=True)
    frailty = scenario.frailty if settings["fit.frailty"] is None else settings["fit.frailty"]
    fit = replace(FitSettings(**group(settings, "fit")), frailty=frailty)
    fit.model("marginal")
    return Cell(scenario, settings["seed"], fit)
