"""A study's own measures, tables and warnings, against its stored replications."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simstudy
from tests.study.running import SMALL, compute, own

METHODS = (
    f"methods=[{own('grumbles')},{{name:Picks,callable:{own('above')},options:{{least:0.08}}}},"
    f"{{name:Told,callable:{own('near_truth')},options:{{sd:0.001}},oracle:true}}]"
)
MEASURES = f"measures=[fdr,rmse,{{name:twice,callable:{own('first_slope')},options:{{times:2}}}}]"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    scenarios = "scenarios=[{name:Varied,theta:2},{name:Alike,theta:0.1}]"
    out = compute(tmp_path_factory.mktemp("own"), *SMALL, METHODS, MEASURES, scenarios, "replications=20")
    return simstudy.Results(out)


def fits(results, method):
    """Replications by latency terms, and whether each is one that the functions call unlucky."""
    rows = results.replications.query("name == 'Alike' and submodel == 'latency' and method == @method")
    wide = rows.pivot(index="replication", columns="term", values="estimate")
    return wide, rows.groupby("replication")["gaps"].first() % 3 == 0


def one(table, **values):
    [row] = table[(table[["name", *values]] == ["Alike", *values.values()]).all(axis=1)].itertuples()
    return row


def test_a_measure_has_a_monte_carlo_error_and_its_failures_are_counted(results):
    wide, unlucky = fits(results, "grumbles")
    scores, row = 2 * wide["x1"][~unlucky], one(results.measures, method="grumbles", measure="twice")
    assert_allclose([row.mean, row.mean_mcse], [scores.mean(), scores.sem()])
    assert (row.n, row.measure_failed, row.failed) == (len(scores), unlucky.sum(), 0)
    assert 0 < unlucky.sum() < 20


def test_measures_are_paired(results):
    (first, unlucky), (second, _) = fits(results, "Told"), fits(results, "grumbles")
    row = one(results.tables["measure_differences"], method="Told", against="grumbles", measure="twice")
    scores = 2 * (first - second)["x1"][~unlucky]
    assert_allclose([row.mean, row.mean_mcse], [scores.mean(), scores.sem()])


def test_the_false_discovery_rate_and_rmse(results):
    wide, _ = fits(results, "Picks")
    share = (wide["x2"] != 0) / (wide != 0).sum(axis=1)
    assert 0 < share.mean() < 0.5
    assert one(results.measures, method="Picks", measure="fdr").mean == pytest.approx(share.mean())
    rmse = one(results.measures, method="Picks", measure="rmse.latency.x1").mean
    assert rmse == pytest.approx(np.sqrt(((wide["x1"] + 1) ** 2).mean()))


def test_warnings_are_stored_and_counted(results):
    _, unlucky = fits(results, "grumbles")
    row = one(results.warnings, method="grumbles", warning="UserWarning: gave up")
    assert (row.fits, row.of, row.first_replication) == (unlucky.sum(), 20, unlucky.idxmax())
    assert "fits gave a warning" in results._repr_html_()


def test_an_oracle_is_not_ranked(results):
    assert results.selection.sort_values("mse")["method"].iloc[0] == "Told"
    assert "Oracles are told the true terms" in results.findings[0]
    assert "Told" not in results.findings[0]


def test_a_table_keeps_the_users_order_and_averages_nothing(results):
    table = results.table(rows=["method"], terms=["latency.x1"], measures=["bias", "twice"])
    assert list(table["name"]) == ["Varied", "Alike"] * 3
    row, (wide, _) = one(table, method="Picks"), fits(results, "Picks")
    assert_allclose([row.bias, row.bias_mcse], [wide["x1"].mean() + 1, wide["x1"].sem()])
    assert row.twice == one(results.measures, method="Picks", measure="twice").mean
    with pytest.raises(ValueError, match="no estimand"):
        results.table(terms=["latency.arm"])


@pytest.mark.slow
def test_a_measure_added_later_runs_to_a_precision(tmp_path):
    study = *SMALL, f"methods=[{own('grumbles')}]", "replications=10"
    before = simstudy.load(compute(tmp_path, *study))
    compute(tmp_path, *study, MEASURES, "precision.measure=twice", "precision.mcse=0.04")
    [row] = simstudy.Results(tmp_path).measures.query("measure == 'twice'").itertuples()
    assert row.mean_mcse <= 0.04
    assert row.n + row.measure_failed == simstudy.load(tmp_path)["replication"].max() > 10
    assert_allclose(simstudy.load(tmp_path).query("replication <= 10")["estimate"], before["estimate"])
