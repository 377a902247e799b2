import pytest

import simstudy
from simstudy.cli.main import main
from simstudy.report.text.findings import Findings
from simstudy.summarise.evidence import is_biased, too_few
from tests.helpers import invoke
from tests.study.running import SMALL, compute, own, summary
from tests.support.reports import methods


@pytest.mark.slow
def test_the_findings_name_the_best_the_biased_the_narrow_and_the_failed(tmp_path):
    named = methods(
        Sharp="sd:0.1", Off="sd:0.3,shift:0.3", Narrow="sd:0.3,claimed:0.1", Frail="sd:0.3,fails:0.3"
    )
    compute(tmp_path, *SMALL, named, "replications=100")
    printed, page = invoke(main, "report", tmp_path).stdout, (tmp_path / "report.html").read_text()
    failed = simstudy.load(tmp_path).query("status == 'error'")["replication"].nunique()
    for words in (
        "In latency, Sharp has the lowest MSE.",
        "by Narrow.",
        "by Off: its mean is",
        f"{failed} of the 400 fits failed, most often Frail",
    ):
        assert words in printed
        assert words in page[: page.index('id="design"')]
    assert 'class="best"' in page[: page.index('id="design"')]
    assert 'id="selection"' not in page
    assert 'class="poor"' in page[page.index('id="coverage"') : page.index('id="failures"')]


@pytest.mark.slow
def test_equal_methods_have_no_winner(tmp_path):
    compute(tmp_path, *SMALL, methods(One="sd:0.1", Two="sd:0.1"), "replications=30")
    assert "No method clearly has the lowest MSE." in invoke(main, "report", tmp_path).stdout


def test_methods_are_ranked_when_they_estimate_only_zero_slopes(tmp_path):
    compute(
        tmp_path, *SMALL[:2], "scenario.beta=[0,0]", methods(Sharp="sd:0.1", Blunt="sd:1"), "replications=12"
    )
    said = " ".join(Findings(summary(tmp_path), []).sentences)
    assert "In latency, Sharp has the lowest MSE." in said
    assert "Nothing is judged" not in said


def test_a_share_is_too_low_by_the_exact_test():
    # Of 100 at 95%, 89 or fewer has the chance 0.0115, and 90 or fewer 0.0282.
    assert [too_few(count, 100, 0.95) for count in (89, 90)] == [True, False]
    assert not too_few(0, 9, 0.95)


def test_many_zero_slopes_share_a_row(tmp_path):
    compute(tmp_path, *SMALL, "scenario.noise=60", methods(A="sd:0.1"), "replications=5")
    rows = summary(tmp_path).tables["estimates"].query("submodel == 'latency'").set_index("term")
    zeros = simstudy.load(tmp_path).query("submodel == 'latency' and truth == 0")
    assert list(rows.index) == ["x1", "zero slopes (pooled)"]
    assert rows["term_mse"].iloc[1] == pytest.approx((zeros["estimate"] ** 2).mean())


def test_many_terms_share_the_chance_of_a_false_alarm():
    row = {"bias": 0.17, "bias_mcse": 0.07, "n": 200, "ese": 1.0}
    assert [is_biased(row | {"tests": count}) for count in (1, 8)] == [True, False]


def test_rho_is_not_judged_where_there_is_no_frailty(tmp_path):
    design = "scenario.frailty=ar1", "scenario.rho=0.5", "grid={theta:[0,0.5]}", "replications=3"
    compute(tmp_path, *design, "scenario.m=100", "methods=[reml_oracle]")
    rho = summary(tmp_path).tables["estimates"].query("term == 'rho'").set_index("theta")
    assert rho.loc[0, "n"] > 0
    assert rho["bias"].isna().to_dict() == {0: True, 0.5: False}


def test_the_findings_name_a_column_that_gave_way_to_walds_value(tmp_path):
    done = summary(
        compute(tmp_path, *SMALL, f"methods=[{own('with_own_p')},{own('wild_at_times')}]", "replications=2")
    )
    [remark] = [each for each in Findings(done, []).sentences if "Wald" in each]
    assert (
        "with_own_p, Wald's values stand in for lower, upper, p_value. These columns are ignored: p."
        in remark
    )
    assert done.contents.count("dropped_rows") == 0


@pytest.mark.slow
def test_a_rival_with_too_few_fits_blocks_no_winner(tmp_path):
    out = compute(tmp_path, "replications=30", methods(Good="sd:0.1", Poor="sd:1", Rare="sd:1,fails:0.85"))
    printed = " ".join(invoke(main, "report", out).stdout.split())
    assert "In latency, Good" in printed
    assert "ranked on fewer than 10 converged fits: Rare" in printed


@pytest.mark.slow
def test_a_false_effect_on_a_zero_term_is_found_and_the_fits_settings_are_stated(tmp_path):
    scenario = {
        "m": 400,
        "frailty": "none",
        "max_gaps": 1,
        "variables": {"arm": {"kind": "randomised"}},
        "incidence": {"Intercept": 1, "arm": -1.5},
        "latency": {"arm": 0},
    }
    design = {"scenario": scenario, "fit": {"cure": "none"}, "methods": ["marginal_full"]}
    simstudy.run_study(design, out=tmp_path, replications=10, n_jobs=1)
    assert "the largest bias is for latency arm" in (tmp_path / "report.html").read_text()
    assert "the built-in fits had cure = none" in (tmp_path / "methods.txt").read_text()
