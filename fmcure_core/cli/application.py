"""`fmcure analyse`: the tables and the figure of the paper's application, for any data."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

import fmcure_core as fm
from fmcure_core.cli.inputs import READING, fit_options, read_data
from fmcure_core.comparison import method_label, side_by_side
from fmcure_core.data.columns import column, numbers
from fmcure_core.output.style import render
from fmcure_core.output.tables import Table, csv_text

_OWN_KEYS = ("group", "standardize", "bootstrap", "seed")


def read_config(path: Path) -> dict[str, Any]:
    try:
        config = yaml.safe_load(path.read_bytes())
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error
    if not isinstance(config, dict):
        raise ValueError(f"{path} must hold settings such as 'time: gap', one per line.")
    known = [key for key in inspect.signature(fm.fit).parameters if key not in ("frame", "frailty")]
    known += [*READING, *_OWN_KEYS]
    for key, value in config.items():
        if key not in known:
            raise ValueError(f"{path} has the unknown key {key!r}. The keys are {', '.join(known)}.")
        if key in ("incidence", "latency", "standardize") and not isinstance(value, list | None):
            config[key] = [value] if key == "standardize" else str(value)
    return config


def analyse(data: Path, config: dict[str, Any], out: Path) -> Iterator[tuple[Table, bool]]:
    """Writes each result as soon as it exists, and yields each table with whether its fit converged."""
    options = {key: value for key, value in config.items() if key not in _OWN_KEYS}
    group, scaled = config.get("group"), config.get("standardize") or []
    frame = read_data(data, options, also=[*scaled, *([] if group is None else [group])])
    for name in scaled:
        present = column(frame, name, "standardize").dropna()
        values = pd.Series(numbers(present), index=present.index)
        frame[name] = (values - values.mean()) / (values.std() or 1.0)
    arguments = fit_options(options)

    def save(name: str, content: str | bytes) -> None:
        out.mkdir(parents=True, exist_ok=True)
        (out / name).write_bytes(content.encode() if isinstance(content, str) else content)

    for name, frailty, words in (("table3", "constant", "constant"), ("tableD1", "ar1", "AR(1)")):
        if frailty == "ar1" and arguments.get("estimator") == "marginal":
            return
        fit = fm.fit(frame, frailty=frailty, **arguments)
        fits: list[fm.Fit | fm.Selection] = [fit]
        if fit.converged:
            fits += [fit.select("alasso"), fit.select("scad")]
            if config.get("bootstrap"):
                fits = [each.bootstrap(config["bootstrap"], config.get("seed", 0)) for each in fits]
        table = side_by_side(fits, f"Unpenalized and penalized estimates of the {words} frailty model.")
        tidy = [
            each.coefficients.assign(
                method=method_label(each), status=each.status, theta=each.theta, rho=each.rho
            )
            for each in fits
        ]
        save(f"{name}.md", table.markdown())
        save(f"{name}.tex", table.latex())
        save(f"{name}.csv", csv_text(pd.concat(tidy)))
        yield table, fit.converged
        if frailty == "constant":
            figure = fm.plot_survival(fit, frame, group)
            for kind in ("pdf", "png"):
                save(f"figure3.{kind}", render(figure, kind))
