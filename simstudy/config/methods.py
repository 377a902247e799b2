"""The `methods` list, and the generators that scenarios name."""

import difflib
from dataclasses import replace
from pathlib import Path
from typing import Any

from fmcure_core.shared import (
    MOST_TERMS,
    SUBMODELS,
    as_list,
    read_kappa,
    require_choice,
    require_seed,
)
from simstudy.fit.cell import Cell, FitSettings
from simstudy.fit.methods import BUILT_IN, OFFERED, Method
from simstudy.generate.design import Design
from simstudy.generate.generators import generator_of
from simstudy.generate.pilot import Pilot
from simstudy.user_code.loading import load_code
from simstudy.user_code.python_code import OwnCode
from simstudy.user_code.r_code import RCode

MOST_METHODS = 50


def read_methods(entries: object, home: Path, pilot: Pilot | None = None) -> tuple[Method, ...]:
    if not isinstance(entries, list) or not 0 < len(entries) <= MOST_METHODS:
        raise ValueError(
            f"methods must be a list of 1 to {MOST_METHODS} methods, as in [reml_oracle,reml_scad]."
        )
    methods = tuple(_selecting_as(pilot, read_method(entry, home)) for entry in entries)
    names = [method.name for method in methods]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"methods lists {twice[0]!r} twice. Each needs a name of its own.")
    return methods


def _selecting_as(pilot: Pilot | None, method: Method) -> Method:
    """A pilot's config says how terms are selected, where the method's own settings do not."""
    if pilot is None or (built_in := method.built_in) is None:
        return method
    wanted = {key: value for key, value in pilot.select.items() if key in built_in.settings}
    # Its criterion is that of fit.select, which a fixed kappa replaces.
    if not built_in.needs_full_fit or "kappa" in method.select:
        wanted.pop("criterion", None)
    return (
        replace(method, base=method.base or method.name, select=wanted | method.select) if wanted else method
    )


def read_method(entry: Any, home: Path) -> Method:
    if isinstance(entry, str) and entry in BUILT_IN:
        return Method(entry)
    if isinstance(entry, str) and (":" in entry or "." in entry):
        entry = {"callable": entry}
    if not isinstance(entry, dict):
        close = difflib.get_close_matches(str(entry).lower(), BUILT_IN, n=1)
        raise ValueError(
            "methods has the unknown method "
            f"{entry!r}.{f' Did you mean {close[0]}?' if close else ''} A method is "
            "<reml|ml|marginal>_<oracle|full|alasso|scad|mcp|lasso>, marginal_average, "
            "direct_<mcp|scad|lasso>, or a function of yours such as my_study.py:my_method."
        )
    if "method" in entry:
        return _with_own_settings(entry)
    reference, options = entry.get("callable"), entry.get("options") or {}
    if (
        set(entry) - {"name", "callable", "options", "oracle"}
        or not isinstance(entry.get("oracle", False), bool)
        or not isinstance(reference, str)
        or not isinstance(options, dict)
    ):
        raise ValueError(
            f"An entry of methods takes callable, and may take name, options and oracle, not {entry}."
        )
    name = _own_name(entry.get("name", reference.replace(":", ".").rpartition(".")[2]))
    code = load_for("methods", reference, home)
    require_signature("methods", reference, code, ["data"], OFFERED, options)
    return Method(name, reference, code, options, oracle=entry.get("oracle", False))


def recorded_method(name: str, record: dict[str, Any], home: Path) -> Method:
    """The inverse of `Method.to_json`."""
    if reference := record.get("callable"):
        return read_method({"name": name, "callable": reference, "options": record["options"]}, home)
    return Method(name, base=record.get("method"), fit=record.get("fit", {}), select=record.get("select", {}))


def _own_name(given: object) -> str:
    name = str(given)
    if name in BUILT_IN or not name.strip() or not name.isprintable() or len(name) > 80:
        raise ValueError(
            f"methods: the name {name!r} must be one line of 1 to 80 characters, and not a built-in's."
        )
    return name


def _with_own_settings(entry: dict[str, Any]) -> Method:
    require_choice("In an entry of methods, method", entry["method"], BUILT_IN)
    base, fit, select = entry["method"], entry.get("fit") or {}, entry.get("select") or {}
    if (
        set(entry) - {"name", "method", "fit", "select"}
        or not isinstance(fit, dict)
        or not isinstance(select, dict)
    ):
        raise ValueError(f"An entry of methods with method may take name, fit and select, not {entry}.")
    if "name" not in entry and not fit and not select:
        return Method(base)
    built_in = BUILT_IN[base]
    for key in fit:
        require_choice(f"Each key of {base}'s fit", key, FitSettings.__dataclass_fields__)
    if odd := [key for key in select if key not in built_in.settings]:
        takes = f"takes only {', '.join(built_in.settings)}" if built_in.settings else "selects nothing"
        raise ValueError(f"methods: select.{odd[0]} has no effect, as {base} {takes}.")
    if "criterion" in select:
        require_choice(f"{base}'s select.criterion", select["criterion"], built_in.criteria)
        if select.get("kappa") is not None:
            raise ValueError("methods: a fixed select.kappa leaves select.criterion nothing to choose.")
    kappa = select.get("kappa")
    read_kappa(kappa, list(SUBMODELS)[: max(len(kappa), 2) if isinstance(kappa, list | dict) else 2])
    require_seed(select.get("seed", 0), "select.seed")
    if not isinstance(select.get("whole_terms", True), bool):
        raise ValueError("methods: select.whole_terms must be true or false.")
    described = ", ".join(f"{key}={value}" for key, value in (fit | select).items())
    return Method(
        _own_name(entry.get("name", f"{built_in.label}, {described}")), base=base, fit=fit, select=select
    )


def require_fit_for(method: Method, cell: Cell) -> None:
    """Refuses a built-in method that cannot fit the cell's data."""
    if (built_in := method.built_in) is None:
        return
    model = method.structure(cell).model
    terms = {name: cell.scenario.terms(name) for name in cell.scenario.submodels}
    if cell.scenario.generator is None and not model.is_marginal:
        design = Design(cell.scenario)
        varying = {design.names[place] for places in design.covariates.varying.values() for place in places}
        if changing := varying & {*terms["incidence"], *terms["latency"]}:
            raise ValueError(
                f"methods: {method.name} would fit each piece of a gap as a new gap, since {min(changing)} "
                "is drawn anew within gaps. Use a marginal or a direct method."
            )
    if (
        built_in.needs_full_fit
        and not built_in.oracle
        and (count := max(map(len, terms.values()))) > MOST_TERMS
    ):
        raise ValueError(
            f"methods: {method.name} needs an unpenalized fit, which takes {MOST_TERMS} terms a submodel and "
            f"not {count:,}. Use direct_mcp, direct_scad or direct_lasso."
        )
    keep = method.select.get("keep") or []
    for submodel, names in keep.items() if isinstance(keep, dict) else [(None, keep)]:
        known = [term for name in terms if submodel in (None, name) for term in terms[name]]
        for name in as_list(names):
            is_factor = generator_of(cell.scenario).fitted and any(str(name) in term for term in known)
            if name not in known and not is_factor:
                raise ValueError(f"methods: {method.name} keeps {name!r}, which is no term of the scenario.")


def read_generators(cells: list[Cell], home: Path, pilot: Pilot | None) -> dict[str, OwnCode | Pilot]:
    generators: dict[str, OwnCode | Pilot] = {}
    for cell in cells:
        if (reference := cell.scenario.generator) is None:
            continue
        if reference not in generators:
            generators[reference] = pilot or load_for("scenario.generator", reference, home)
        if isinstance(code := generators[reference], OwnCode):
            require_signature(
                "scenario.generator", reference, code, ["scenario", "rng"], (), cell.scenario.parameters
            )
    return generators


def load_for(key: str, reference: str, home: Path) -> OwnCode:
    try:
        return load_code(reference, home)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from error


def require_signature(
    key: str,
    reference: str,
    code: OwnCode,
    given: list[str],
    offered: tuple[str, ...],
    options: dict[str, Any],
) -> None:
    try:
        code.check(len(given), offered, options)
    except TypeError as error:
        if isinstance(code, RCode):
            given = [name for name in given if name != "rng"]
        arguments = ", ".join([*given, *(f"{name}=..." for name in options)])
        raise ValueError(f"{key}: {reference} cannot be called with ({arguments}): {error}.") from error
