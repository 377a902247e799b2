import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from simstudy import Scenario, simulate

VARIABLES = {
    "arm": {"kind": "randomised", "share": 0.25},
    "age": {"kind": "normal", "mean": 6, "sd": 2},
    "smoker": {"kind": "binary", "share": 0.2},
    "stage": {"kind": "factor", "shares": {"I": 0.5, "II": 0.3, "III": 0.2}},
    "gene": {"kind": "normal", "count": 3, "correlation": 0.5, "structure": "ar1"},
}
CORRELATIONS = [["age", "smoker", 0.3], ["smoker", "stage", 0.6], ["gene1", "age", -0.4]]


def design(**changes):
    settings = {"variables": VARIABLES, "correlations": CORRELATIONS, "cure": "none", "max_gaps": 1}
    return Scenario(**settings | changes)


def test_the_columns_have_their_means_and_the_stated_covariance():
    data = simulate(scenario := design(m=100_000), 0)
    assert scenario.columns == ["arm", "age", "smoker", "stage_II", "stage_III", "gene1", "gene2", "gene3"]
    assert_allclose(data[scenario.columns].mean(), [0.25, 6, 0.2, 0.3, 0.2, 0, 0, 0], atol=0.025)
    assert_allclose(data[scenario.columns].cov(), scenario.covariance, atol=0.015, rtol=0.02)
    assert_allclose(
        pd.get_dummies(data["stage"], dtype=float)[["II", "III"]], data[["stage_II", "stage_III"]]
    )


def test_the_covariance_in_closed_form():
    found = pd.DataFrame((scenario := design()).covariance, scenario.columns, scenario.columns)
    cut = stats.norm.isf(0.2)
    both = stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).cdf([-cut, -cut])
    assert found.loc["smoker", "stage_III"] == pytest.approx(both - 0.04, abs=1e-5)
    assert found.loc["age", "smoker"] == pytest.approx(2 * 0.3 * stats.norm.pdf(cut))
    assert found.loc["stage_II", "stage_III"] == pytest.approx(-0.06)
    assert found.loc["gene1", "gene3"] == pytest.approx(0.25)
    assert_allclose(found["arm"], [0.25 * 0.75] + [0] * 7)


def test_truths_and_the_mses_covariance_follow_the_stated_terms():
    scenario = design(latency={"gene2": 1, "gene": 0, "stage": 0.3})
    truths = {each.term: each.truth for each in scenario.truths if each.submodel == "latency"}
    assert truths == {"stage_II": 0.3, "stage_III": 0.3, "gene1": 0, "gene2": 1, "gene3": 0}
    assert_allclose(scenario.covariance_of("latency"), scenario.covariance[3:, 3:])


def test_randomisation_is_balanced_over_subjects_or_whole_centres():
    assert simulate(design(m=200), 0)["arm"].sum() == 50
    by_centre = {"arm": {"kind": "randomised", "per": "centre"}}
    scenario = design(variables=by_centre, correlations=[], centres={"count": 10, "variance": 0})
    assert sorted(simulate(scenario, 0).groupby("centre")["arm"].mean()) == [0] * 5 + [1] * 5


def test_a_variable_is_drawn_anew_at_its_interval_and_no_other_is():
    variables = {
        "age": {"kind": "normal"},
        "dose": {"kind": "normal", "count": 2, "correlation": 0.5, "every": 2},
    }
    never = {"kind": "exponential", "rate": 1e-12}
    data = simulate(design(m=4000, variables=variables, correlations=[], baseline=never, end=5), 0)
    assert data.query("id == 1")[["start", "stop"]].to_numpy().tolist() == [[0, 2], [2, 4], [4, 5]]
    assert (data.groupby("id")["age"].nunique() == 1).all()
    wide = data.pivot(index="id", columns="start", values=["dose1", "dose2"])
    assert_allclose(wide.cov(), np.kron([[1, 0.5], [0.5, 1]], np.eye(3)), atol=0.08)
