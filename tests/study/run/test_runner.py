"""However a study is cut up, its results are the same; different designs are never pooled."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simstudy
from simstudy.cli.main import main
from simstudy.run.checkpoint import interval
from simstudy.run.engines import granted_cpus
from tests.helpers import fit, invoke
from tests.study.running import (
    SMALL,
    assert_same_results,
    compute,
    contents,
    finish,
    own,
    result_files,
    start,
    studies,
    summary,
)

STUDY = (*SMALL, "grid.theta=[0.5,1.5]", "methods=[reml_oracle,reml_scad,marginal_alasso]", "replications=6")
SAMPLES = (
    f"scenario.generator={own('normal_sample')}",
    "scenario.parameters.centre=2",
    "scenario.estimands.mean=2",
    f"methods=[{own('mean_gap')}]",
)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return compute(tmp_path_factory.mktemp("serial"), *STUDY)


def test_the_store_holds_what_the_library_gives(serial):
    cell = contents(serial).cells[0]
    data = simstudy.simulate(cell.scenario, cell.scenario.stream(1, 4))
    direct = fit(data, incidence=["x1", "x2"], latency=["x1", "x2"]).select("scad")
    stored = simstudy.load(serial).query("theta == 0.5 and method == 'reml_scad' and replication == 4")
    assert stored["estimate"].tolist() == [*direct.coefficients["estimate"], direct.theta]
    assert stored["se"].tolist()[:-1] == direct.coefficients["se"].tolist()


def test_parallel(serial, tmp_path):
    assert_same_results(serial, compute(tmp_path, *STUDY, "n_jobs=2"))


@pytest.mark.slow
def test_sharded(serial, tmp_path):
    for index in (4, 0, 2):
        compute(tmp_path, *STUDY, f"shard.index={index}", "shard.count=5")
    assert "Resubmit shards 1,3 of" in invoke(main, "status", tmp_path).stdout
    assert "PARTIAL" in summary(tmp_path).partial
    assert_same_results(serial, compute(tmp_path, *STUDY, "shard.index=1,3", "shard.count=5"))
    assert "0 missing" in invoke(main, "status", tmp_path).stdout


@pytest.mark.slow
def test_extended_computes_only_what_is_missing(serial, tmp_path, capsys):
    compute(tmp_path, *SMALL, "scenario.theta=1.5", "methods=[reml_scad]", "replications=2")
    compute(tmp_path, *STUDY)
    assert "34 fits to compute, 2 already stored" in capsys.readouterr().err
    files = result_files(tmp_path)
    assert_same_results(serial, compute(tmp_path, *STUDY))
    assert result_files(tmp_path) == files


@pytest.mark.slow
def test_hydras_joblib_launcher_ends_with_one_report(serial, tmp_path):
    sweep = [text for text in STUDY if not text.startswith("grid")]
    output = finish(
        start("-m", "hydra/launcher=joblib", *sweep, "scenario.theta=0.5,1.5", "out=a b", cwd=tmp_path)
    )
    assert output.count("Table 1.") == 1
    assert "glyph" not in output
    assert [path.name for path in tmp_path.iterdir()] == ["a b"]
    assert_same_results(serial, tmp_path / "a b")


@pytest.mark.parametrize(
    ("change", "column"),
    [("seed=2", "seed"), ("fit.tail=zero", "fit.tail"), ("scenario.follow_up=9", "follow_up")],
)
def test_other_settings_are_kept_apart_by_name(change, column, tmp_path, capsys):
    compute(tmp_path, *SMALL, "replications=2")
    table = summary(compute(tmp_path, *SMALL, "replications=2", change)).tables["selection"]
    assert f"apart by {column}." in capsys.readouterr().err
    assert table[column].nunique() == 2
    assert (table["n"] + table["failed"] == 2).all()


@pytest.mark.slow
def test_a_changed_method_is_refused_until_it_alone_is_discarded(tmp_path):
    (tmp_path / "helper_of_mine.py").write_text("SLOPE = 1.0\n")
    source = tmp_path / "mine.py"
    code = "import pandas as pd\nimport helper_of_mine\nSCALE = 1\n\ndef mine(data):\n"
    code += "    slope = SCALE * helper_of_mine.SLOPE\n"
    code += "    return pd.DataFrame({'submodel': ['latency'], 'term': 'x1', 'estimate': slope})\n"
    study, out = (*SMALL, "replications=2", f"methods=[reml_oracle,'{source}:mine']"), tmp_path / "out"
    source.write_text(code)
    compute(out, *study)
    source.write_text(f"# A comment\n{code}\ndef unrelated(): pass\n")
    oracle = simstudy.load(compute(out, *study)).query("method == 'reml_oracle'")
    (tmp_path / "helper_of_mine.py").write_text("SLOPE = 3.0\n")
    with pytest.raises(ValueError, match="have changed"):
        compute(out, *study)
    (tmp_path / "helper_of_mine.py").write_text("SLOPE = 1.0\n")
    source.write_text(code.replace("SCALE = 1", "SCALE = 2"))
    with pytest.raises(ValueError, match=r"'mine' have changed.*simstudy discard"):
        compute(out, *study)
    assert "Discarded 2 fits" in invoke(main, "discard", out, "--method", "mine").stdout
    after = simstudy.load(compute(out, *study))
    assert after.query("method == 'mine'")["estimate"].max() == 2
    assert after.query("method == 'reml_oracle'").equals(oracle)


@pytest.mark.slow
def test_own_code_is_the_same_in_parallel_on_shards_and_beside_other_methods(tmp_path):
    compute(tmp_path / "one", *SAMPLES, "n_jobs=2")
    assert_same_results(
        tmp_path / "one", compute(tmp_path / "two", *SAMPLES, "shard.count=2", "shard.index=0,1")
    )
    meddler = f"{{name:a,callable:{own('mean_gap')},options:{{shift:9}}}}"
    both = simstudy.load(compute(tmp_path / "three", *SAMPLES, f"methods=[{meddler},{own('mean_gap')}]"))
    means = both.groupby("method")["estimate"].mean()
    beside, alone = both[both["method"] == "mean_gap"], simstudy.load(tmp_path / "one")
    assert list(beside["estimate"].dropna()) == list(alone["estimate"].dropna()) != []
    assert means["a"] == pytest.approx(means["mean_gap"] + 9)


@pytest.mark.slow
def test_running_to_a_precision_gives_one_answer(tmp_path):
    study = (*SAMPLES, "precision.measure=bias", "precision.mcse=0.1")
    row = summary(compute(tmp_path / "one", *study)).tables["estimates"].query("term == 'mean'").iloc[0]
    assert row["bias_mcse"] <= 0.1
    assert 50 < row["n"] < 200
    with pytest.warns(UserWarning, match="stopped at precision.cap=30"):
        compute(tmp_path / "two", *study, "precision.cap=30")
    assert contents(tmp_path / "two").count("done") == 30
    assert_same_results(tmp_path / "one", compute(tmp_path / "two", *study, "n_jobs=2"))


def test_a_count_that_has_not_varied_yet_does_not_end_the_run(tmp_path):
    compute(
        tmp_path,
        *SMALL,
        f"methods=[{own('sometimes_without_se')}]",
        "precision.measure=incorrect",
        "precision.mcse=0.02",
    )
    row = summary(tmp_path).tables["selection"].iloc[1]
    assert row["incorrect_mcse"] == 0
    assert 50 <= row["n"] <= 100


def test_ar1_studies_compare_each_fit_with_its_own_estimand(tmp_path):
    design = (
        "scenario.frailty=ar1",
        "scenario.rho=0.5",
        "scenario.theta=3",
        "grid.fit.frailty=[ar1,constant]",
    )
    compute(tmp_path, *SMALL, *design, "methods=[reml_oracle]", "replications=3")
    table = summary(tmp_path).tables["estimates"].query("submodel == 'frailty' and n > 0")
    assert set(table[["fit.frailty", "term", "truth"]].itertuples(index=False, name=None)) == {
        ("ar1", "theta", 3),
        ("ar1", "rho", 0.5),
        ("ar1", "variance", 4),
        ("constant", "variance", 4),
    }


@given(st.integers(1, 40), st.integers(1, 30))
@pytest.mark.slow
def test_shards_are_balanced(count, replications):
    [study] = studies("grid.m=[50,500,5000]", f"shard.count={count}", f"replications={replications}")
    shares = np.array([np.bincount(shards, minlength=count) for _, shards in study.plan.deal()])
    assert np.ptp(shares, axis=1).max() <= 1
    assert np.ptp(shares.sum(axis=0)) <= 1


def test_checkpoints_stretch_from_a_second_to_a_minute():
    assert [interval(elapsed) for elapsed in (0, 100, 86_400)] == [1, 10, 60]


def test_a_schedulers_grant_limits_the_workers(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert granted_cpus() == 3


def test_replay(serial, tmp_path):
    assert "matches 2" in invoke(main, "replay", serial, status=2).stderr
    which = ["--scenario", "theta=1.5", "--replication", 3, "--method", "marginal_alasso"]
    assert (
        "Identical to the stored fit"
        in invoke(main, "replay", serial, *which, "--data", tmp_path / "d.csv").stdout
    )
    stored = simstudy.load(serial).query("theta == 1.5 and replication == 3")
    assert len((tmp_path / "d.csv").read_text().splitlines()) == 1 + stored["gaps"].iloc[0]


def test_global_random_numbers_are_reproducible_and_dropped_rows_are_reported(tmp_path):
    study = (*SMALL, "replications=3", "methods=[reml_oracle]", f"scenario.generator={own('with_holes')}")
    assert_same_results(compute(tmp_path / "one", *study), compute(tmp_path / "two", *study, "n_jobs=2"))
    assert simstudy.load(tmp_path / "one")["message"].str.startswith("Dropped ").all()
    assert summary(tmp_path / "one").tables["failures"]["dropped_rows"].tolist() == [3]
