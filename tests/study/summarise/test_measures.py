import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import simstudy
from fmcure_core.inference.intervals import wald
from simstudy import Scenario
from simstudy.store.contents import Fits
from simstudy.summarise.measures import OF_SUBMODELS, OF_TERMS, Performance
from simstudy.summarise.published import compare
from tests.study.running import SMALL, compute, summary

SCENARIO = Scenario(alpha=(1.0, 0.5, 0.0), beta=(0.0, -1.0))
TRUTH = np.array([each.truth for each in SCENARIO.truths])


def performance(estimate, se):
    fits = Fits(*estimate.shape)
    fits.status[:] = 0
    fits.values = wald(estimate, se)
    return Performance(SCENARIO, fits)


def test_a_tiny_case_by_hand():
    estimate = np.array([[1, 0.7, 0, 0, -1, 0.5], [1, 0, 0.2, 0, -1.4, 0.5], [np.nan] * 6])
    found = {
        name: each.value
        for name, each in performance(estimate, 0.1 * np.abs(np.sign(estimate))).measures.items()
    }
    by_hand = {"correct": [0.5, 1], "incorrect": [0.5, 0], "exact": [0.5, 1], "exact_model": [0.5, 0.5]}
    by_hand["mse"] = [(0.04 + (0.25 + 0.04 - 2 * 0.5 * 0.5 * 0.2)) / 2, 0.16 / 2]
    for name, values in by_hand.items():
        assert_allclose(found[name], values)
    # The first incidence slope, which was dropped once.
    by_hand = {
        "mean": 0.35,
        "bias": -0.15,
        "relative_bias": -0.3,
        "ase": 0.05,
        "model_se": (0.01 / 2) ** 0.5,
        "ese": 0.7 / 2**0.5,
        "coverage": 0,
    }
    by_hand |= {
        "width": 0.1 * norm.ppf(0.975),
        "rejection": 0.5,
        "selected": 0.5,
        "term_mse": (0.04 + 0.25) / 2,
        "rmse": ((0.04 + 0.25) / 2) ** 0.5,
    }
    assert {name: found[name][1] for name in OF_TERMS} == pytest.approx(by_hand)


@pytest.mark.slow
def test_each_error_is_the_spread_of_its_measure_over_repeated_studies():
    rng, repeats = np.random.default_rng(0), []
    for _ in range(600):
        estimate, se = TRUTH + 0.3 * rng.normal(size=(150, 6)), rng.uniform(0.1, 0.3, (150, 6))
        estimate[:, 2:5] *= rng.random((150, 3)) < 0.6
        repeats.append(performance(estimate, se).measures)
    for name in OF_SUBMODELS + OF_TERMS:
        # The latency submodel and the first slope, whose estimates are normal as the ESE's formula assumes.
        values, errors = np.array([[each[name].value[1], each[name].mcse[1]] for each in repeats]).T
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.1), name


def test_tables_equal_a_plain_summary_of_the_replications(tmp_path):
    compute(tmp_path, *SMALL, "replications=12")
    rows, tables = simstudy.load(tmp_path).dropna(subset="estimate"), summary(tmp_path).tables
    keys = ["method", "submodel", "term"]
    plain = rows.groupby(keys).agg(
        mean=("estimate", "mean"), ase=("se", "mean"), ese=("estimate", "std"), mean_mcse=("estimate", "sem")
    )
    assert_allclose(tables["estimates"].set_index(keys).loc[plain.index, plain.columns], plain)
    assert_allclose(
        tables["estimates"]["censored"],
        1 - rows.drop_duplicates("replication").eval("events.sum() / gaps.sum()"),
    )

    wide = rows.query("submodel == 'latency' and term == 'x1'").pivot(
        index="replication", columns="method", values="estimate"
    )
    paired = (
        tables["term_differences"]
        .set_index(["against", *keys])
        .loc["reml_oracle", "reml_scad", "latency", "x1"]
    )
    difference = wide["reml_scad"] - wide["reml_oracle"]
    assert_allclose(paired[["bias", "bias_mcse"]].astype(float), [difference.mean(), difference.sem()])


def test_only_the_papers_own_designs_are_compared_with_it(tmp_path):
    compute(
        tmp_path,
        "replications=5",
        "methods=[reml_oracle]",
        "scenarios=[{m:200},{m:90},{correlation:0.3},{fit:{tail:zero}}]",
    )
    rows = compare(summary(tmp_path))
    assert rows["scenario"].nunique() == 1
    row = rows.query("term == 'Intercept' and measure == 'mean'").iloc[0]
    assert row["published"] == 1.047
    assert row["z"] == pytest.approx((row["ours"] - 1.047) / np.hypot(row["ours_mcse"], 0.155 / 10), rel=1e-3)
