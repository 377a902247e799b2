"""Ways to run a study and to compare two."""

import subprocess
import sys
import time
from pathlib import Path

import psutil
from pandas.testing import assert_frame_equal

import simstudy
from simstudy.config.compose import Command
from simstudy.config.study import build
from simstudy.run.runner import run
from simstudy.store.contents import read
from simstudy.store.folder import Store
from simstudy.summarise.summary import Summary

SIMSTUDY = str(Path(sys.executable).with_name("simstudy"))
OWN = Path(__file__).with_name("own.py")
SMALL = ("scenario.m=60", "scenario.alpha=[1,-0.8,0]", "scenario.beta=[-1,0]")


def studies(*overrides):
    return [build(job) for job in Command.parse(overrides, True, None).jobs()]


def compute(out, *overrides):
    """Fills a store without the slow figures."""
    run(studies("n_jobs=1", *overrides, f"out={out}"))
    return out


def own(name):
    return f"'{OWN}:{name}'"


def stalling(flag):
    """The setting for a method that stalls while the file exists, and for one that comes after it."""
    return f"methods=[{{callable:{own('stalls')},options:{{flag:'{flag}'}}}},reml_oracle]"


def contents(out):
    return read(Store(out))


def summary(out):
    return Summary(contents(out))


def assert_same_results(one, other):
    assert_frame_equal(
        *(simstudy.load(out).drop(columns="seconds") for out in (one, other)), check_exact=True
    )
    tables = [
        {name: frame.to_csv() for name, frame in summary(out).tables.items() if name != "timing"}
        for out in (one, other)
    ]
    assert tables[0] == tables[1]


def start(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return psutil.Popen([SIMSTUDY, *map(str, arguments)], start_new_session=True, **pipes, **options)


def finish(process, status=0):
    try:
        output, errors = process.communicate(timeout=300)
    except subprocess.TimeoutExpired:
        process.kill()
        raise
    assert process.returncode == status, errors
    assert "Traceback" not in errors
    return output + errors


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def result_files(out):
    return sorted((out / "store" / "results").glob("*.parquet"))
