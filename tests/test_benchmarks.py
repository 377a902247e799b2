"""The benchmarks that reach into the study's private code still run."""

import json
import shutil
import subprocess
import sys

import pytest

from benchmarks import big_store
from simstudy import Results
from tests.helpers import ROOT

pytestmark = pytest.mark.slow


def printed(name, *arguments):
    command = [sys.executable, "-m", f"benchmarks.{name}", *map(str, arguments)]
    return json.loads(subprocess.check_output(command, cwd=ROOT))


def test_the_runners_work_is_timed(tmp_path):
    assert printed("runner", "replications=2", "n_jobs=1", f"out={tmp_path / 'study'}")["working"] > 0


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_a_call_of_r_is_timed(tmp_path):
    assert printed("bridge", tmp_path)["seconds"] > 0


def test_the_made_up_store_opens_whole(tmp_path):
    big_store.fill(tmp_path / "store", replications=4, per_file=2)
    assert set(Results(tmp_path / "store").selection["n"]) == {4}
