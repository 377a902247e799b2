import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import simstudy
from simstudy.cli.main import main
from simstudy.report.tables.rows import poor
from simstudy.report.text.power import power_table, size_in_words
from simstudy.summarise.power import power_curves
from tests.helpers import invoke
from tests.study.running import compute, own, studies, summary
from tests.support.reports import methods


@pytest.mark.slow
def test_a_fit_with_no_p_value_has_failed_to_test(tmp_path):
    compute(tmp_path, "study=power", "grid={m:[20]}", "replications=30", methods(Mute="sd:0.01,mute:0.3"))
    assert "gave no p-value" in invoke(main, "report", tmp_path).stdout
    [row] = pd.read_csv(tmp_path / "tables/power.csv").itertuples()
    assert (
        row.failed == simstudy.load(tmp_path).query("submodel == 'latency' and truth != 0")["se"].isna().sum()
    )
    assert (row.power_converged, row.power) == pytest.approx((1, 1 - row.failed / 30))


@pytest.mark.slow
def test_a_failed_fit_does_not_reject(tmp_path):
    settings = "study=power", "grid={m:[20,40]}", "replications=60", methods(Frail="sd:0.01,fails:0.3")
    invoke(main, "report", compute(tmp_path, *settings))
    power = pd.read_csv(tmp_path / "tables/power.csv")
    assert (power["failed"] > 0).all()
    np.testing.assert_allclose(power["power"], 1 - power["failed"] / 60)
    assert (power["power_converged"] == 1).all()
    null = simstudy.load(tmp_path).query("submodel == 'latency' and truth == 0")
    np.testing.assert_allclose(power["type1"], (null["p_value"] < 0.05).groupby(null["m"]).mean())
    assert (tmp_path / "figures/power.pdf").read_bytes().startswith(b"%PDF")
    assert "A failed fit counts as not rejecting" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_power_agrees_with_schoenfelds_formula(tmp_path):
    """Two equal arms, no cure, no frailty and hardly any censoring, so that m is the number of events."""
    design = "scenario.alpha=[30]", "scenario.frailty=none", "scenario.max_gaps=1", "replications=1000"
    compute(tmp_path, "study=power", *design, "grid={m:[100,200,300]}", f"methods=[{own('cox')}]")
    [curve] = power_curves(summary(tmp_path))
    for cell, power, null in curve.points:
        expected = norm.cdf(0.4 * np.sqrt(cell.scenario.m / 4) - 1.96)
        assert power.share()[0] == pytest.approx(expected, abs=3 * power.share()[1])
        assert null.share()[0] == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / 1000))
    assert curve.size.m == pytest.approx(4 * ((1.96 + norm.ppf(0.8)) / 0.4) ** 2, rel=0.08)
    print([(p.power.share(), p.null.share()) for p in curve.points], curve.size)


@pytest.mark.slow
def test_a_size_that_has_barely_begun_decides_nothing(tmp_path):
    study = tmp_path, "study=power"
    [before] = power_curves(
        summary(compute(*study, "grid={m:[20,40]}", "replications=30", methods(A="sd:0.15")))
    )
    [after] = power_curves(
        summary(compute(*study, "grid={m:[10,80]}", "replications=3", methods(A="sd:0.15")))
    )
    assert len(after.points) == 4
    assert (
        size_in_words(after) == f"{size_in_words(before)} Sizes with fewer than 10 fits take no part in this."
    )


def test_a_twin_does_not_inherit_the_truths_of_other_estimands(tmp_path):
    design = "study=power", "scenario.beta=[-0.4]", "+scenario.estimands.copy=-0.4", "replications=12"
    done = summary(compute(tmp_path, *design, "grid={m:[20,40]}", f"methods=[{own('with_a_copy')}]"))
    copies = done.tables["estimates"].query("term == 'copy'").set_index("beta")
    assert copies.loc["[-0.4]", "bias"].abs().max() < 0.1
    assert copies.loc["[0]", ["truth", "bias", "coverage"]].isna().all(axis=None)
    assert copies.loc["[0]", "mean"].abs().max() < 0.1
    [curve] = power_curves(done)
    assert [point.null.n for point in curve.points] == [12, 12]
    [listed] = studies(
        "power.target=0.8", "scenarios=[{beta:[1],estimands:{a:1}},{beta:[0],estimands:{a:0}}]"
    )
    assert [cell.scenario.estimands for cell in listed.plan.cells.values()] == [{"a": 1}, {"a": 0}]


def test_a_liberal_test_is_marked_on_the_share_that_was_judged(tmp_path):
    method = methods(liberal="sd:0.3,claimed:0.1,fails:0.75")
    done = summary(compute(tmp_path, "study=power", "grid={m:[20]}", "replications=80", method))
    *_, of_all, converged, _, _ = power_table(done, power_curves(done)).rows[1]
    assert (type(of_all), type(converged)) == (str, type(poor("", True)))


@pytest.mark.slow
def test_power_that_failures_cap_is_not_promised_at_a_larger_size(tmp_path):
    out = compute(
        tmp_path, "study=power", "grid={m:[20,40]}", "replications=40", methods(A="sd:0.01,fails:0.6")
    )
    printed = " ".join(invoke(main, "report", out).stdout.split())
    assert "No size up to 40 reaches 80% power. At that size" in printed
    assert "of the fits fail, which alone rules it out" in printed
