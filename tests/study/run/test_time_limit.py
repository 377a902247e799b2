import re

import pytest

import simstudy
from tests.study.running import SMALL, assert_same_results, compute, finish, own, stalling, start, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture
def flag(tmp_path):
    (tmp_path / "flag").touch()
    return tmp_path / "flag"


def fits(out, method):
    return (
        simstudy.load(out).query("method == @method").drop_duplicates("replication").set_index("replication")
    )


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_fit_is_stopped_and_tried_again_only_with_more_time(n_jobs, flag, tmp_path, capsys):
    study = (*SMALL, stalling(flag), "replications=4", f"n_jobs={n_jobs}")
    out = compute(tmp_path / "out", *study, "time_limit=1")
    unlucky = fits(out, "reml_oracle")["gaps"] % 3 == 0
    assert 0 < unlucky.sum() < 4
    assert list(fits(out, "stalls")["status"] == "timeout") == list(unlucky)
    flag.unlink()
    compute(out, *study, "time_limit=1")
    assert "0 fits to compute, 8 already" in capsys.readouterr().err
    compute(out, *study, "time_limit=60")
    assert f"{unlucky.sum()} fits to compute" in capsys.readouterr().err
    assert_same_results(out, compute(tmp_path / "unlimited", *study))


def test_loading_code_is_no_part_of_a_fits_time(tmp_path):
    (tmp_path / "heavy.py").write_text(
        "import time\nimport pandas as pd\n"
        "class Slow:\n    def __reduce__(self):\n        return time.sleep, (2,)\n"
        "LOADED = Slow()\n"
        "def quick(data):\n"
        "    return pd.DataFrame([{'submodel': 'latency', 'term': 'x1', 'estimate': LOADED or 1.0}])\n"
    )
    compute(tmp_path, *SMALL, f"methods=['{tmp_path / 'heavy.py'}:quick']", "replications=1", "time_limit=1")
    assert list(fits(tmp_path, "quick")["status"]) == ["converged"]


def test_a_fit_that_kills_its_process_is_stored_as_without_a_limit(tmp_path):
    study = (*SMALL, f"methods=[{own('crashes')},reml_oracle]", "replications=3")
    out = compute(tmp_path, *study, "time_limit=60")
    assert list(fits(out, "crashes")["status"] == "crashed") == list(
        fits(out, "reml_oracle")["gaps"] % 3 == 0
    )
    assert "crashed" in set(fits(out, "crashes")["status"])


def test_a_stop_names_the_fit_that_was_running(flag, tmp_path):
    process = start(*SMALL, stalling(flag), "scenario.name=Mine", "n_jobs=1", f"out={tmp_path / 'out'}")
    wait_for((tmp_path / "flag.reached").exists)
    process.terminate()
    assert re.search(
        r"were running:\n  stalls, in replication \d+ of scenario Mine", finish(process, status=143)
    )
