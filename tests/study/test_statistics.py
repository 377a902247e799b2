"""What the estimators do over many replications. Each bound comes from the truth or the paper's tables."""

import pytest

from simstudy.summarise.published import compare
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
