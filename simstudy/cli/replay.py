"""`simstudy replay`: one replication again, in the foreground."""

import traceback
from pathlib import Path

import numpy as np
import pandas as pd

from fmcure_core.shared import csv_text
from simstudy.config.keys import flatten
from simstudy.config.methods import read_generators, recorded_method
from simstudy.config.pilot import read_pilot
from simstudy.fit.cell import Cell
from simstudy.fit.outcome import STATUSES, read_outcome
from simstudy.fit.replication import Task
from simstudy.run.engines import single_threaded
from simstudy.store.contents import Contents, read
from simstudy.store.files import write_whole
from simstudy.store.folder import Store
from simstudy.summarise.labels import Labels, text


def replay_one(out: Path, scenario: str, replication: int, method: str | None, file: Path | None) -> int:
    """Returns the exit status: 1 if the user's code raises, whose traceback is then the point."""
    contents = read(Store(out))
    cell = _find(contents, scenario)
    stored = contents.fits[cell.key]
    if method is not None and method not in stored:
        raise ValueError(f"--method must be one of {', '.join(stored)}, not {method!r}.")
    if replication > (planned := max(len(stored[name].status) for name in ([method] if method else stored))):
        raise ValueError(f"--replication must be from 1 to {planned} for this scenario.")
    plan = [
        each for each in contents.plans if cell.key in each.cells and (not method or method in each.methods)
    ][-1]
    home = Path(plan.config["home"])
    try:
        generator = read_generators([cell], home, read_pilot(flatten(plan.config))).get(
            cell.scenario.generator or ""
        )
        chosen = recorded_method(method, plan.methods[method], home) if method else None
    except ValueError as error:
        raise ValueError(f"{error} Replay from the folder in which the study was run.") from error
    if generator and generator.fingerprint not in plan.generators.values():
        print("The generator has changed since the study ran, so this may not be the data that it saw.")

    single_threaded()
    file = file or out / "replay" / f"{cell.key}-{replication}.csv"
    try:
        data_set = Task(cell, replication, (), generator).data_set()
        write_whole(file, csv_text(data_set.data))
        print(f"{Labels(contents.cells).title(cell)}, replication {replication}: data in {file}", flush=True)
        if chosen is None:
            return 0
        print(result := chosen.apply(data_set))
        outcome = read_outcome(result, cell.scenario)
    except OSError:
        raise
    except Exception:
        traceback.print_exc()
        return 1

    fits = stored[chosen.name]
    if not fits.done[replication - 1]:
        print("\nThe store does not hold this fit yet.")
        return 0
    before, status = fits.values["estimate"][replication - 1], STATUSES[fits.status[replication - 1]]
    # The store reads a submodel with no rows as dropped.
    now = np.where(np.isnan(outcome.values[:, 0]) & (before == 0), 0.0, outcome.values[:, 0])
    same = status == outcome.status and np.array_equal(before, now, equal_nan=True)
    gap = pd.Series(before - now).abs().max()
    print(
        "\nIdentical to the stored fit."
        if same
        else f"\nThe stored fit ({status}) differs, by up to {gap:.3g}."
    )
    return 0


def _find(contents: Contents, wanted: str) -> Cell:
    def fits(cell: Cell, condition: str) -> bool:
        name, equals, value = condition.strip().removeprefix("scenario.").partition("=")
        if not equals:
            return cell.key.startswith(name)
        return name in cell.settings and text(cell.settings[name]) in (value, value.removesuffix(".0"))

    found = [cell for cell in contents.cells if all(fits(cell, part) for part in wanted.split(","))]
    if len(found) != 1:
        labels = Labels(contents.cells)
        listed = "".join(f"\n  {cell.key}  {labels.title(cell)}" for cell in (found or contents.cells)[:30])
        raise ValueError(
            f"--scenario must pick one scenario, but matches {len(found)}. Give one of these ids:{listed}"
        )
    return found[0]
