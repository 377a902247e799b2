"""R functions as methods and generators."""

import shutil
import signal
from contextlib import suppress

import numpy as np
import pandas as pd
import psutil
import pytest
from pandas.testing import assert_frame_equal

import simstudy
from simstudy.user_code.r_code import load_r
from simstudy.user_code.r_process import RCrash, end_r
from tests.helpers import HOSTILE, ROOT, require
from tests.study.running import (
    SMALL,
    assert_same_results,
    compute,
    contents,
    finish,
    start,
    summary,
    wait_for,
)

CODE = """
result <- function(value) data.frame(submodel = "latency", term = "x1", estimate = value, se = 1)
same <- function(data) data
draw <- function(data, shift = 0) { cat("chatter\\n"); result(runif(1) + shift) }
process <- function(data) result(Sys.getpid())
unruly <- function(data) {
  if (nrow(data) %% 3 == 0) stop("unlucky")
  if (nrow(data) %% 4 == 1) quit(status = 3)
  result(1)
}
exponential <- function(scenario, rate) {
  x1 <- rnorm(scenario$m)
  gap <- rexp(scenario$m, rate * exp(scenario$beta[1] * x1))
  data.frame(id = seq_along(x1), gap = gap, event = 1, x1 = x1)
}
grumble <- function(data) { warning("gave up"); result(1) }
cased <- function(data) result(as.integer(factor(c("a", "B")))[1] + 10 * nchar(toupper("é")))
error <- function(result, data) c(size = abs(result$estimate[1]), rows = nrow(data))
busy <- function(data, file) {
  writeLines(as.character(Sys.getpid()), paste0(file, ".part"))
  file.rename(paste0(file, ".part"), file)
  if (nrow(data) %% 3 == 0) repeat sqrt(2)
  result(1)
}
slope <- function(data) {
  model <- glm(event ~ x1 + offset(log(gap)), poisson, data)
  result(coef(model)[["x1"]])
}
"""


@pytest.fixture
def code(tmp_path):
    require(shutil.which("Rscript"), "R")
    (tmp_path / "own.R").write_text(CODE, encoding="utf-8")
    yield tmp_path / "own.R"
    end_r()


def method(code, name, options=""):
    return f"methods=[{{name:R,callable:'{code}:{name}',options:{{{options}}}}}]"


def slopes(out):
    return simstudy.load(out).query("submodel == 'latency' and term == 'x1'")


def test_a_table_comes_back_as_it_went(code):
    table = pd.DataFrame(
        {
            "x": [0.1 + 0.2, 1e-310, np.nan],
            "n": [1, -2, 3],
            "yes": [True, False, True],
            HOSTILE: ['"); stop("', "naïve\n", "NA"],
            "arm": pd.Categorical(["b", "a", None], ["b", "a"]),
        }
    )
    back = load_r(f"{code}:same", code.parent).call(
        table, stream=np.random.default_rng(0), offered={}, options={}
    )
    assert_frame_equal(back, table, check_exact=True)


@pytest.mark.slow
def test_each_replication_seeds_r_whatever_ran_before(code, tmp_path):
    settings = *SMALL, method(code, "draw", "shift:5"), "replications=6"
    whole = compute(tmp_path / "whole", *settings)
    assert_same_results(whole, compute(tmp_path / "parts", *settings, "shard.count=2", "shard.index=1,0"))
    assert slopes(whole)["estimate"].nunique() == 6
    assert slopes(whole)["estimate"].between(5, 6).all()


def test_a_worker_keeps_its_process(code, tmp_path):
    assert slopes(compute(tmp_path, *SMALL, method(code, "process")))["estimate"].nunique() <= 2


def test_an_error_or_a_crash_is_that_fits_failure(code, tmp_path):
    rows = slopes(compute(tmp_path, *SMALL, method(code, "unruly"), "replications=12"))
    expected = np.select([rows["gaps"] % 3 == 0, rows["gaps"] % 4 == 1], ["unlucky", "status 3"], "")
    assert list(rows["status"]) == list(np.where(expected != "", "error", "converged"))
    assert len(set(expected)) == 3
    assert all(words in message for words, message in zip(expected, rows["message"], strict=True))


def test_a_generator_gets_the_scenario_and_its_parameters(code, tmp_path):
    design = "scenario.m=4000", "scenario.alpha=[1]", "scenario.beta=[-0.7]", "replications=2"
    generator = f"scenario.generator='{code}:exponential'", "scenario.parameters={rate:2}"
    rows = slopes(compute(tmp_path, *design, *generator, method(code, "slope")))
    assert rows["estimate"].nunique() == 2
    np.testing.assert_allclose(rows["estimate"], -0.7, atol=4 / 4000**0.5)


def test_changed_code_is_never_pooled_but_a_comment_is_no_change(code, tmp_path):
    settings = *SMALL, method(code, "draw"), "replications=1"
    compute(tmp_path, *settings)
    code.write_text(f"# A comment\n{CODE}")
    assert contents(compute(tmp_path, *settings)).count("counted") == 1
    code.write_text(CODE.replace("se = 1", "se = 2"))
    with pytest.raises(ValueError, match="never pooled"):
        compute(tmp_path, *settings)


@pytest.mark.parametrize(
    ("name", "options", "words"), [("absent", "", "defines no function absent"), ("draw", "sift:1", "sift")]
)
def test_a_wrong_name_is_refused_before_any_work(code, tmp_path, name, options, words):
    with pytest.raises(ValueError, match=words):
        compute(tmp_path / "out", method(code, name, options))
    assert not (tmp_path / "out").exists()


def test_without_r_it_says_so_before_any_work(tmp_path, monkeypatch):
    end_r()
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ValueError, match="Rscript is not on the PATH"):
        compute(tmp_path / "out", f"study={ROOT / 'examples/peers.yaml'}")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_example_is_the_same_serially_and_in_parallel(code, tmp_path):
    settings = f"study={ROOT / 'examples/peers.yaml'}", "replications=6"
    finish(start(*settings, "n_jobs=2", f"out={tmp_path / 'two'}"))
    assert_same_results(compute(tmp_path / "one", *settings), tmp_path / "two")
    assert contents(tmp_path / "two").count("counted") == 24


def call(code, name):
    return load_r(f"{code}:{name}", code.parent).call(
        pd.DataFrame({"a": [1]}), stream=np.random.default_rng(0), offered={}, options={}
    )


@pytest.mark.slow
def test_the_locale_changes_neither_results_nor_the_fingerprint(code, monkeypatch):
    found = set()
    for locale in ("C", "C.UTF-8", "en_US.UTF-8"):
        monkeypatch.setenv("LC_ALL", locale)
        end_r()
        found.add((call(code, "cased")["estimate"][0], load_r(f"{code}:cased", code.parent).fingerprint))
    assert [estimate for estimate, _ in found] == [12]


@pytest.mark.slow
def test_warnings_measures_and_the_version_of_r_are_kept(code, tmp_path):
    out = compute(
        tmp_path / "out", *SMALL, method(code, "grumble"), f"measures=['{code}:error']", "replications=2"
    )
    tables = summary(out).tables
    assert tables["warnings"][["warning", "fits"]].to_numpy().tolist() == [["RWarning: gave up", 2]]
    assert list(tables["measures"]["mean"]) == [1, simstudy.load(out)["gaps"].mean()]
    assert contents(out).plans[0].versions["R"][0].isdigit()


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGUSR1"), reason="needs a scheduler's signals")
@pytest.mark.parametrize("name", ["SIGUSR1", "SIGUSR2"])
def test_a_schedulers_signal_to_r_touches_no_file(name, code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / ".RData").write_text("mine")
    code.write_text(
        f"{CODE}\nhit <- function(data) {{ tools::pskill(Sys.getpid(), tools::{name}); "
        "Sys.sleep(0.2); result(1) }",
        encoding="utf-8",
    )
    with suppress(RCrash):
        call(code, "hit")
    assert sorted(path.name for path in tmp_path.iterdir()) == [".RData", "own.R"]
    assert (tmp_path / ".RData").read_text() == "mine"


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_a_busy_r_ends_when_the_command_is_killed(code, tmp_path):
    noted = tmp_path / "pid"
    process = start(*SMALL, method(code, "busy", f"file:'{noted}'"), "n_jobs=1", f"out={tmp_path / 'out'}")
    wait_for(noted.exists)
    r = psutil.Process(int(noted.read_text()))
    began = r.cpu_times().user
    wait_for(lambda: r.cpu_times().user > began + 0.5)
    process.kill()
    process.communicate()
    wait_for(lambda: has_ended(r), 20)


@pytest.mark.slow
def test_a_time_limit_stops_r(code, tmp_path):
    noted = tmp_path / "pid"
    out = compute(
        tmp_path / "out", *SMALL, method(code, "busy", f"file:'{noted}'"), "replications=4", "time_limit=1"
    )
    rows = simstudy.load(out).drop_duplicates("replication")
    assert set(rows["status"]) == {"converged", "timeout"}
    wait_for(
        lambda: not psutil.pid_exists(pid := int(noted.read_text())) or has_ended(psutil.Process(pid)), 20
    )
