"""What the estimators do over many replications. Each bound comes from the truth or the paper's tables."""

import pytest

from benchmarks import validity
from simstudy.summarise.published import compare
from tests.helpers import ROOT
from tests.study.running import compute, summary

pytestmark = pytest.mark.slow


def test_the_oracles_standard_errors_match_the_papers(tmp_path):
    result = summary(compute(tmp_path, "study=paper", "methods=[reml_oracle]", "n_jobs=2"))
    errors = compare(result).query("measure == 'ase' and censoring == 'paper25'")
    assert len(errors) == 7 * 7
    assert (errors["ours"] / errors["published"] - 1).abs().max() < 0.04
    assert result.tables["failures"]["failure_rate"].max() <= 0.01


def test_marginal_intervals_hold_their_level_where_remls_do_not(tmp_path):
    study = "scenario.m=600", "scenario.theta=1.5", "methods=[reml_oracle,marginal_oracle]"
    estimates = summary(compute(tmp_path, *study, "replications=500", "n_jobs=2")).tables["estimates"]
    effects = estimates.query("truth != 0 and term != 'theta'").groupby("method")
    coverage, bias = effects["coverage"].mean(), effects["relative_bias"].mean()
    assert coverage["reml_oracle"] < 0.9 < 0.93 <= coverage["marginal_oracle"] <= 0.97
    assert abs(bias["marginal_oracle"]) <= 0.015
    [theta] = estimates.query("method == 'marginal_oracle' and term == 'theta'").itertuples()
    assert abs(theta.relative_bias) <= 0.04
    assert theta.coverage >= 0.92


def assert_valid(out, method, bias):
    """The runs are short, so a single term is allowed three Monte Carlo errors besides."""
    tables = summary(out).tables
    assert tables["failures"].query("method == @method")["failure_rate"].max() <= 0.005
    for _, rows in tables["estimates"].query("method == @method and truth != 0").groupby("scenario"):
        effects = rows[rows["submodel"] != "frailty"]
        assert abs(effects["relative_bias"].mean()) < bias
        assert 0.92 <= effects["coverage"].mean() <= 0.98
        assert (rows["relative_bias"].abs() < bias + 3 * rows["relative_bias_mcse"]).all()


def test_the_exact_likelihood_is_valid_in_months_and_under_ar1(tmp_path):
    scenarios = (
        "scenarios=[{censoring:paper40,m:600,theta:1,time_unit:30},{m:1000,theta:0.6,frailty:ar1,rho:0.6}]"
    )
    settings = scenarios, "methods=[marginal_oracle]", "replications=150", "n_jobs=2"
    assert_valid(compute(tmp_path, *settings), "marginal_oracle", 0.03)


def test_delayed_entry_is_valid_under_cure_and_frailty(tmp_path):
    study = (
        f"study={ROOT / 'examples/delayed_entry.yaml'}",
        "grid={time_unit:[7]}",
        "replications=150",
        "n_jobs=2",
    )
    assert_valid(compute(tmp_path, *study), "With entry", 0.03)


def test_direct_selection_finds_the_wide_designs_terms(tmp_path):
    study = "study=wide", "methods=[direct_mcp]", "replications=20", "n_jobs=2"
    table = summary(compute(tmp_path, *study)).tables["selection"]
    assert (table["incorrect"] < 0.3 + 3 * table["incorrect_mcse"]).all()
    assert (495 - table["correct"] < 0.5 + 3 * table["correct_mcse"]).all()


def test_predictions_and_tests_hold_their_level():
    table = validity.measure(validity.inference, 150)
    expected = [0.95 if "covered" in name else 0.05 for name in table.index]
    assert (abs(table["mean"] - expected) < 3 * (0.05 * 0.95 / 150) ** 0.5).all()
