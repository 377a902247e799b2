"""Runs each measurement in a process of its own, and prints a table of them.

This process imports nothing heavy, since a child's peak memory starts from its parent's.
"""

import argparse
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
SIMSTUDY = str(Path(sys.executable).with_name("simstudy"))
Row = tuple[str, str]


class Usage(NamedTuple):
    seconds: float
    gigabytes: float
    printed: dict[str, float]


def measure(*command: object) -> Usage:
    started = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        child = subprocess.Popen(map(str, command), stdout=output, stderr=errors, env=os.environ | ONE_THREAD)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - started
        output.seek(0)
        errors.seek(0)
        if status:
            raise SystemExit(f"{' '.join(map(str, command))} failed:\n{errors.read()}")
        text = output.read()
    unit = 1 if sys.platform == "darwin" else 1024
    return Usage(seconds, usage.ru_maxrss * unit / 1e9, json.loads(text) if text.startswith("{") else {})


def script(name: str, *arguments: object) -> Usage:
    return measure(sys.executable, "-m", f"benchmarks.{name}", *arguments)


def fits(folder: Path) -> Iterator[Row]:
    took = script("fits", folder).printed
    yield "Time of coxph, m=1000", f"{took['coxph']:.3g} s"
    yield "Time of coxph, whole days", f"{took['coxph, whole days']:.3g} s"
    yield "Time of coxme", "Not installed" if math.isnan(took["coxme"]) else f"{took['coxme']:.3g} s"
    for name in ("REML", "marginal", "marginal, whole days"):
        peer = took["coxph, whole days" if "days" in name else "coxph"]
        yield f"Fit, {name}", f"{took[name]:.3g} s; {peer / took[name]:.0f} times as fast as coxph"
    for name, base in (
        ("marginal at m=200", "marginal"),
        ("REML AR(1)", "REML"),
        ("both penalties", "REML"),
        ("marginal AR(1)", "marginal"),
        ("marginal AR(1) at rho near 1", "marginal"),
        ("average()", "marginal"),
    ):
        yield f"Fit, {name}", f"{took[name] / took[base]:.2f} {base} fits"
    for m, columns, criterion in ((400, 500, "ebic"), (400, 500, "cv"), (500, 20_000, "ebic")):
        usage = script("wide", m, columns, criterion)
        seconds = usage.printed["seconds"]
        figures = f"{seconds:.3g} s; {seconds / took['coxph']:.2f} coxph fits; {usage.gigabytes:.2f} GB"
        yield f"fm.select, m={m}, {columns:,} covariates, {criterion}", figures


def scale(folder: Path) -> Iterator[Row]:
    for estimator in ("reml", "marginal"):
        large = script("scale", estimator, 2, 10**4, 10**5)
        growth = large.printed["100000"] / large.printed["10000"]
        figures = f"{large.printed['100000']:.3g} s; {growth:.1f} times m=10,000; {large.gigabytes:.2f} GB"
        yield f"m=100,000, {estimator}", figures


def models(folder: Path) -> Iterator[Row]:
    took = script("models", "kinds").printed
    for name in ("weibull", "spline"):
        yield f"Fit, {name} baseline, m=1000", f"{took[name] / took['jumps']:.2f} fits with jumps"
    yield "Fit with death, m=1000", f"{took['death'] / took['death as censoring']:.2f} fits without"
    yield "The cure fraction's profile, m=300", f"{took['small and profile'] / took['small'] - 1:.1f} fits"
    for name in ("jumps", "weibull", "spline"):
        _, gigabytes, took = script("models", "strata", name)
        figures = f"{took['500']:.3g} s; {took['500'] / took['50']:.1f} times 50 strata; {gigabytes:.2f} GB"
        yield f"m=5000 in 500 strata, {name}", figures
    for name in ("weibull", "spline", "death"):
        _, gigabytes, took = script("models", "sizes", name)
        growth = took["100000"] / took["10000"]
        yield f"m=100,000, {name}", f"{took['100000']:.3g} s; {growth:.1f} times m=10,000; {gigabytes:.2f} GB"


def million(folder: Path) -> Iterator[Row]:
    huge = script("scale", "marginal", 1, 10**6)
    yield "m=1,000,000, marginal", f"{huge.printed['1000000']:.3g} s; {huge.gigabytes:.2f} GB"


def generator(folder: Path) -> Iterator[Row]:
    took = script("generator").printed
    figures = f"{1000 * took['generate']:.1f} ms; {took['generate'] / took['fit']:.2f} marginal fits of it"
    yield "Generating a trial with deaths, centres and 50 covariates, m=1000", figures


def study(folder: Path) -> Iterator[Row]:
    coxph = script("fits", folder, "coxph").printed["coxph"]
    whole = measure(SIMSTUDY, "study=paper", "n_jobs=2", f"out={folder / 'whole'}").seconds
    yield "study=paper, whole, on two cores", f"{whole:.0f} s; {whole / coxph:.1f} coxph fits"
    report = measure(SIMSTUDY, "report", folder / "whole").seconds
    yield "Its report alone", f"{report:.1f} s; {report / whole:.0%} of the whole"
    usage = measure(Path(SIMSTUDY).with_name("fmcure"), "--help").seconds
    imports = measure(sys.executable, "-c", "from fmcure_core import fit").seconds
    yield "fmcure --help", f"{usage:.2f} s; {usage / imports:.0%} of the time to import the library"


def runner(folder: Path) -> Iterator[Row]:
    # Each takes two turns, in an order that cancels a drift in the machine's speed.
    runs = [
        script("runner", "study=paper", f"n_jobs={n}", f"out={folder / str(turn)}")
        for turn, n in enumerate((1, 2, 2, 1))
    ]
    one, two = runs[0].seconds + runs[3].seconds, runs[1].seconds + runs[2].seconds
    share = 1 - (runs[0].printed["working"] + runs[3].printed["working"]) / one
    yield "The runner's share of study=paper, start-up included", f"{share:.1%}"
    yield "One worker over two", f"{one / two:.2f}"


def bridge(folder: Path) -> Iterator[Row]:
    yield (
        "A call of an R function, beyond its own work",
        f"{1000 * script('bridge', folder).printed['seconds']:.1f} ms",
    )


def store(folder: Path) -> Iterator[Row]:
    script("big_store", folder / "big")
    for command in ("status", "report"):
        seconds, gigabytes, _ = measure(SIMSTUDY, command, folder / "big")
        yield f"{command} on a million fits", f"{seconds:.1f} s; {gigabytes:.2f} GB"


def main() -> None:
    every = (fits, scale, models, million, generator, study, runner, bridge, store)
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser("python -m benchmarks")
    parser.add_argument("parts", nargs="*", help=f"Any of {', '.join(parts)}. Default: all.")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}")
    if {"fits", "study", "bridge"} & set(chosen) and not shutil.which("Rscript"):
        parser.error("fits, study and bridge need R with its survival package (Debian: r-cran-survival)")
    print("| Measure | Result |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in chosen:
            for row in parts[name](Path(folder)):
                print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
