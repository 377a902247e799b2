"""A resolved config, checked whole before any work and turned into a study."""

import platform
import shlex
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fmcure_core.shared import require_choice, require_number
from simstudy.config.cells import VARIED, expand
from simstudy.config.compose import Job
from simstudy.config.effects import find
from simstudy.config.files import read_shipped, shipped
from simstudy.config.keys import (
    defaults,
    flatten,
    group,
    is_within,
    overlay,
    require_complete,
    with_whole_numbers,
)
from simstudy.config.measures import read_measures, read_tables
from simstudy.config.methods import read_generators, read_methods, require_fit_for
from simstudy.config.pilot import read_pilot, with_pilot
from simstudy.config.power import with_null_cells
from simstudy.fit.cell import Cell
from simstudy.fit.methods import Method
from simstudy.fit.own_measures import FROM_ESTIMATES
from simstudy.generate.censoring import meet_target
from simstudy.run.precision import Precision
from simstudy.run.study import Study, Venue
from simstudy.store.plan import Plan
from simstudy.summarise.measures import OF_SUBMODELS, OF_TERMS

MOST_REPLICATIONS = 1_000_000
#: Fits times estimands. A report needs 40 bytes of memory for each.
MOST_ESTIMATES = 250_000_000
#: Settings that change no result, and so are not recorded.
_OF_THE_VENUE = ("out", "n_jobs", "dask", "shard")


def build(job: Job) -> Study:
    flat = with_whole_numbers(flatten(job.config))
    flat = overlay(flat, {key: flat[key] for key in job.chosen if key in flat})
    require_complete(flat)
    if not isinstance(flat["home"], str):
        raise ValueError(f"home must be a folder, not {flat['home']!r}.")
    as_given = flat
    if pilot := read_pilot(flat):
        flat = with_pilot(flat, set(job.stated), pilot)
    require_number("replications", flat["replications"], 1, MOST_REPLICATIONS, whole=True)
    require_number("shard.count", flat["shard.count"], 1, 100_000, whole=True)
    require_number(
        f"shard.index (with shard.count={flat['shard.count']})",
        flat["shard.index"],
        0,
        flat["shard.count"] - 1,
        whole=True,
    )
    methods = read_methods(flat["methods"], Path(flat["home"]), pilot)
    measures = read_measures(flat["measures"], Path(flat["home"]))
    precision = _precision(flat, [each.name for each in measures])
    if flat["time_limit"] is not None:
        require_number("time_limit", flat["time_limit"], 0.01, 1e6)
    venue = _venue(flat)
    for method in methods:
        if pilot and method.code:
            pilot.refuse_learnt_terms(method.name)
    cells, unused = expand(flat, has_built_in=any(method.code is None for method in methods), pilot=pilot)
    cells, power = with_null_cells(flat, cells)
    _check_methods(cells, methods, precision.cap if precision else flat["replications"])
    _refuse_idle(job, as_given, unused)
    figures = {name: group(flat, f"figures.{name}") for name in ("figure1", "figure2", "zip_plots")}
    terms = figures["zip_plots"].pop("terms", None)
    _check_figures(job, figures, cells, methods)
    if terms is not None:
        figures["zip_plots"]["terms"] = _zip_terms(terms, cells)
    generators = read_generators(cells, Path(flat["home"]), pilot)
    tables = read_tables(flat["tables"], cells, [each.name for each in measures])

    cells = [replace(cell, scenario=meet_target(cell.scenario)) for cell in cells]
    kept = [text for key, text in job.overrides.items() if key.partition(".")[0] not in _OF_THE_VENUE]
    plan = Plan(
        cells={cell.key: cell for cell in cells},
        replications={cell.key: flat["replications"] for cell in cells},
        methods={method.name: method.to_json() for method in methods},
        generators={reference: code.fingerprint for reference, code in generators.items()},
        shards=flat["shard.count"],
        config={key: value for key, value in job.config.items() if key not in _OF_THE_VENUE}
        | {
            "figures": figures,
            "power": power,
            "tables": tables,
            "guesses": pilot.simulator.notes if pilot else [],
        },
        command=shlex.join(["simstudy", *job.flags, *kept]),
        versions=_versions(),
        measures={each.name: each.definition for each in measures},
    )
    of_fits = tuple(each for each in measures if each.name not in FROM_ESTIMATES)
    study = Study(
        plan, methods, generators, flat["shard.index"], precision, venue, of_fits, flat["time_limit"]
    )
    of_code = {name: version for code in study.own_code for name, version in code.versions.items()}
    return replace(study, plan=replace(plan, versions=plan.versions | of_code))


@cache
def _versions() -> dict[str, str]:
    packages = ("simstudy", "numpy", "scipy", "pandas", "pyarrow", "joblib", "hydra-core")
    return {name: version(name) for name in packages} | {"python": platform.python_version()}


def _venue(flat: dict[str, Any]) -> Venue:
    out, n_jobs, address = flat["out"], flat["n_jobs"], flat["dask.address"]
    if not isinstance(out, str) or not out.strip():
        raise ValueError(f"out must be a folder, not {out!r}.")
    folder = Path(out).expanduser()
    if files := [path for path in (folder, *folder.parents) if path.is_file()]:
        raise ValueError(f"out={out} must be a folder, but {files[0]} is a file.")
    if not isinstance(address, str | None):
        raise ValueError(f"dask.address must be an address such as tcp://host:8786, not {address!r}.")
    if n_jobs not in (None, -1):
        require_number("n_jobs", n_jobs, 1, 1024, whole=True)
        if address is not None:
            raise ValueError("n_jobs has no effect with dask.address: the cluster's workers are all used.")
    return Venue(folder, None if n_jobs == -1 else n_jobs, address)


def _precision(flat: dict[str, Any], own: list[str]) -> Precision | None:
    settings = group(flat, "precision")
    if settings == group(defaults(), "precision"):
        return None
    if str(settings["measure"]).partition(".")[0] not in own:
        require_choice("precision.measure", settings["measure"], [*OF_SUBMODELS, *OF_TERMS, *own])
    require_number("precision.mcse", settings["mcse"], 1e-12, 1e12)
    require_number(
        "With precision.measure, replications", flat["replications"], 10, MOST_REPLICATIONS, whole=True
    )
    require_number("precision.cap", settings["cap"], flat["replications"], MOST_REPLICATIONS, whole=True)
    if flat["shard.count"] > 1:
        raise ValueError(
            "precision.measure cannot be used with shard.count, as no shard sees all the results. "
            "Use n_jobs or dask.address, or sweep the scenarios with -m."
        )
    return Precision(**settings)


def _check_methods(cells: list[Cell], methods: tuple[Method, ...], replications: int) -> None:
    for cell in cells:
        for method in methods:
            require_fit_for(method, cell)
    if (
        size := replications * len(methods) * sum(len(cell.scenario.truths) for cell in cells)
    ) > MOST_ESTIMATES:
        raise ValueError(
            f"replications times methods, scenarios and terms is {size:,}; the limit for one out is "
            f"{MOST_ESTIMATES:,}. Split the study."
        )


def _refuse_idle(job: Job, flat: dict[str, Any], unused: dict[str, str]) -> None:
    """Refuses a setting that the user gave and that nothing uses."""
    baselines = {
        name: flatten(read_shipped(f"censoring/{name}"), "censoring.") for name in shipped("censoring")
    }
    chosen = baselines.get(str(job.chosen.get("censoring")), {})
    if chosen and all(key in unused or flat[key] != value for key, value in chosen.items()):
        raise ValueError("censoring has no effect: censoring.mu and censoring.tau are set elsewhere.")
    for key, reason in unused.items():
        usual = [defaults().get(key), *(baseline[key] for baseline in baselines.values() if key in baseline)]
        # A study's own setting may lapse when an override switches it off, as a sweep over cure does.
        switches = ("scenarios", "grid") if reason == VARIED else reason.split()[:1]
        if key not in job.overrides and any(is_within(each, by) for each in job.overrides for by in switches):
            continue
        if key in job.chosen or flat.get(key, usual[0]) not in usual:
            raise ValueError(f"{key} has no effect: {reason}.")


def _check_figures(
    job: Job, figures: dict[str, dict[str, Any]], cells: list[Cell], methods: tuple[Method, ...]
) -> None:
    known = ["scenario", "method", *dict.fromkeys(name for cell in cells for name in cell.settings)]
    for figure, wanted in figures.items():
        for name in wanted:
            require_choice(f"Each key of figures.{figure}", name, known)
        # A study's own choice may lapse when its scenarios are overridden. The user's must match something.
        given = any(is_within(key, f"figures.{figure}") for key in job.overrides)
        if given and not any(cell.matches(wanted, method.name) for cell in cells for method in methods):
            raise ValueError(f"figures.{figure} has no effect: {wanted} matches nothing in this study.")


def _zip_terms(names: object, cells: list[Cell]) -> list[list[str]]:
    """As [submodel, term]. A coefficient is named as in scenario.effects, in the scenario with the most."""
    scenario = max((cell.scenario for cell in cells), key=lambda each: len(each.truths))
    others = {e.term: e for c in cells for e in c.scenario.truths if e.submodel in ("frailty", "other")}
    return [
        list((others.get(str(name)) or find(scenario, str(name), "figures.zip_plots.terms"))[:2])
        for name in (names if isinstance(names, list) else [names])
    ]
