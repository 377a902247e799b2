"""Runs each measurement in a process of its own, and prints it beside its target.

This process imports nothing heavy, since a child's peak memory starts from its parent's.
"""

import argparse
import json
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
Row = tuple[str, str, str, bool | None]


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
    for name, seconds in took.items():
        yield f"Time of {name}, m=1000", f"{seconds:.3g} s", "", None
    ratio = {name: seconds / took["REML"] for name, seconds in took.items()}
    yield "coxph over REML", f"{ratio['coxph']:.0f}", "at least 100", ratio["coxph"] >= 100
    yield "Dense EM over REML", f"{ratio['dense EM']:.0f}", "", None
    for name, most in (("both penalties", 1), ("marginal", 5), ("AR(1)", 10)):
        yield (
            f"{name[0].upper()}{name[1:]} over REML",
            f"{ratio[name]:.2f}",
            f"at most {most}",
            ratio[name] <= most,
        )


def scale(folder: Path) -> Iterator[Row]:
    large, huge = script("scale", 10, 10**4, 10**5), script("scale", 1, 10**6)
    for m, seconds in (large.printed | huge.printed).items():
        yield f"Time of REML, m={int(m):,}", f"{seconds:.3g} s", "", None
    growth = large.printed["100000"] / large.printed["10000"]
    yield "Time at m=100,000 over m=10,000", f"{growth:.1f}", "at most 12", growth <= 12
    yield "Memory at m=100,000", f"{large.gigabytes:.2f} GB", "under 1 GB", large.gigabytes < 1
    yield "Memory at m=1,000,000", f"{huge.gigabytes:.2f} GB", "under 8 GB", huge.gigabytes < 8


def study(folder: Path) -> Iterator[Row]:
    # Each takes two turns, in an order that cancels a drift in the machine's speed.
    runs = [
        script("runner", "study=paper", f"n_jobs={n}", f"out={folder / str(turn)}")
        for turn, n in enumerate((1, 2, 2, 1))
    ]
    one, two = runs[0].seconds + runs[3].seconds, runs[1].seconds + runs[2].seconds
    share, speedup = 1 - (runs[0].printed["working"] + runs[3].printed["working"]) / one, one / two
    yield "The runner's share of study=paper, start-up included", f"{share:.1%}", "under 10%", share < 0.1
    yield "One worker over two", f"{speedup:.2f}", "at least 1.8", speedup >= 1.8
    coxph = script("fits", folder, "coxph").printed["coxph"]
    whole = measure(SIMSTUDY, "study=paper", "n_jobs=2", f"out={folder / 'whole'}").seconds
    yield "Time of study=paper, whole, on two cores", f"{whole:.0f} s", "", None
    yield "study=paper over coxph", f"{whole / coxph:.1f}", "at most 20", whole <= 20 * coxph


def store(folder: Path) -> Iterator[Row]:
    script("big_store", folder / "big")
    for command in ("status", "report"):
        seconds, gigabytes, _ = measure(SIMSTUDY, command, folder / "big")
        figures = f"{seconds:.1f} s, {gigabytes:.2f} GB"
        yield f"{command} on a million fits", figures, "under 60 s and 2 GB", seconds < 60 and gigabytes < 2


def main() -> None:
    parts = {part.__name__: part for part in (fits, scale, study, store)}
    parser = argparse.ArgumentParser("python -m benchmarks")
    parser.add_argument("parts", nargs="*", help=f"Any of {', '.join(parts)}. Default: all.")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}")
    if {"fits", "study"} & set(chosen) and not shutil.which("Rscript"):
        parser.error("fits and study need R with its survival package (Debian: r-cran-survival)")
    print("| Measure | Result | Target | Met |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in chosen:
            for *cells, met in parts[name](Path(folder)):
                print("|", " | ".join([*cells, {None: "", True: "yes", False: "no"}[met]]), "|", flush=True)


if __name__ == "__main__":
    main()
