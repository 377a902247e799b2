"""Rounded times, noise, methods with their own settings, pilots and power."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

import fmcure_core as fm
import simstudy
from simstudy.cli.main import main
from simstudy.fit.replication import Task
from simstudy.generate import censoring
from simstudy.summarise.labels import Labels
from simstudy.summarise.power import power_curves
from tests.helpers import fit, invoke, small_data
from tests.study.running import SMALL, assert_same_results, compute, contents, own, studies, summary

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ANALYSIS = """
{start: start, stop: stop, event: status, event_value: 1, subject: id, estimator: marginal, prior_sd: 2.5,
 incidence: number, latency: treatment + center(number)}
"""
THIOTEPA = "treatment[T.thiotepa]"


def data_of(study, replication=1):
    [cell] = study.plan.cells.values()
    return Task(cell, replication, (), study.generators.get(cell.scenario.generator)).data()


def estimates(out, method):
    rows = simstudy.load(out).query("method == @method and replication == 1 and submodel != 'frailty'")
    return rows["estimate"].to_numpy()


def test_times_are_rounded_up():
    drawn, rounded = (
        simstudy.simulate(simstudy.Scenario(max_gaps=1, time_unit=unit), 0) for unit in (None, 30)
    )
    assert_allclose(rounded["gap"], 30 * np.ceil(drawn["gap"] / 30))


def test_noise_joins_both_submodels_with_no_effect():
    scenario = simstudy.Scenario(alpha=(1, 0.5), beta=(1, 0, -1), noise=2, m=5000, covariates="ar1")
    assert [each.truth for each in scenario.truths[:-1]] == [1, 0.5, 0, 0, 0, 0, 1, 0, -1, 0, 0]
    first = simstudy.simulate(scenario, 0).drop_duplicates("id")[scenario.columns]
    assert_allclose(first.cov(), scenario.covariance_of("latency"), atol=0.06)


def test_methods_with_their_own_settings_meet_the_same_data(tmp_path):
    methods = (
        "methods=[marginal_full,{name:B,method:marginal_full,fit:{ties:breslow}},marginal_average,direct_mcp,"
    )
    settings = (
        *SMALL,
        "scenario.time_unit=0.1",
        "replications=1",
        methods + "{name:K,method:reml_scad,select:{keep:x2}}]",
    )
    data, terms = data_of(*studies(*settings)), {"incidence": ["x1", "x2"], "latency": ["x1", "x2"]}
    full = fit(data, estimator="marginal", **terms)
    expected = {
        "marginal_full": full,
        "B": fit(data, estimator="marginal", ties="breslow", **terms),
        "marginal_average": full.average(),
        "direct_mcp": fm.select(data, time="gap", event="event", subject="id", **terms),
        "K": fit(data, **terms).select("scad", keep="x2"),
    }
    compute(tmp_path, *settings)
    for name, result in expected.items():
        assert_allclose(estimates(tmp_path, name), result.coefficients["estimate"], atol=1e-9)
    assert "Identical to the stored fit" in invoke(main, "replay", tmp_path, "--method", "B").stdout
    with pytest.raises(ValueError, match="never pooled"):
        compute(tmp_path, *settings[:-1], "methods=[{name:B,method:marginal_full,fit:{tail:zero}}]")


@pytest.fixture
def pilot(tmp_path):
    fm.load_bladder().assign(id=lambda rows: "patient" + rows["id"].astype(str)).to_csv(
        tmp_path / "b.csv", index=False
    )
    (tmp_path / "a.yaml").write_text(ANALYSIS)
    return f"pilot.data={tmp_path / 'b.csv'}", f"pilot.config={tmp_path / 'a.yaml'}"


def test_a_pilots_truth_and_mse_survive_an_uncentred_year(pilot, tmp_path):
    rows = small_data(m=600, max_gaps=1, frailty="none")
    rows.assign(year=(year := np.round(2005 + 3 * rows["x1"]))).to_csv(tmp_path / "b.csv", index=False)
    options = {"time": "gap", "event": "event", "frailty": "none", "estimator": "marginal"}
    options |= dict.fromkeys(["incidence", "latency"], "year + I(year**2)")
    (tmp_path / "a.yaml").write_text(str(options))
    [cell] = studies(*pilot)[0].plan.cells.values()
    fitted = fm.fit(rows.assign(year=year), **options).coefficients["estimate"].to_numpy()
    assert np.abs(np.vander(year, 3, True) @ (cell.scenario.alpha - fitted[:3])).max() < 1e-3
    bend = np.array([-2 * 2005, 1])
    assert bend @ cell.scenario.covariance_of("latency") @ bend == pytest.approx(
        np.var((year - 2005) ** 2), rel=2e-3
    )


def test_a_pilot_whose_id_is_a_covariate_is_refused_before_the_work(pilot, tmp_path):
    analysis = yaml.safe_load((tmp_path / "a.yaml").read_text())
    fm.load_bladder().to_csv(tmp_path / "b.csv", index=False)
    (tmp_path / "a.yaml").write_text(yaml.safe_dump(analysis | {"latency": "id"}))
    with pytest.raises(ValueError, match="their id 'id' is also a covariate"):
        studies(*pilot)


def test_changing_a_pilots_true_frailty_leaves_its_analysis_alone(pilot):
    [usual], [changed], [both] = (
        studies(*pilot, *more)[0].plan.cells.values()
        for more in ((), ["scenario.frailty=none"], ["scenario.frailty=none", "fit.frailty=none"])
    )
    assert (changed.scenario.frailty, changed.fit) == ("none", usual.fit)
    assert (usual.fit.frailty, both.fit.frailty) == ("constant", "none")


def test_a_pilots_fit_is_the_truth_and_its_analysis_the_method(pilot):
    [study] = studies(*pilot)
    [cell] = study.plan.cells.values()
    roles = {"time": None, "start": "start", "stop": "stop", "event": "status", "event_value": 1}
    terms = {"incidence": "number", "latency": "treatment + center(number)"}
    result = fit(fm.load_bladder(), estimator="marginal", prior_sd=2.5, **roles, **terms)
    assert [each.term for each in cell.scenario.truths] == [*result.coefficients["term"], "theta"]
    assert_allclose(
        [each.truth for each in cell.scenario.truths],
        [*result.coefficients["estimate"], result.theta],
        atol=2e-4,
    )
    assert (cell.scenario.m, cell.fit.prior_sd, list(study.plan.methods)) == (116, 2.5, ["marginal_full"])
    assert [c.scenario.m for c in studies(*pilot, "scenario.m=200")[0].plan.cells.values()] == [200]


def test_a_changed_effect_is_what_a_large_study_finds(pilot, tmp_path):
    changes = (
        "scenario.m=4000",
        "scenario.effects.latency.thiotepa=0.5",
        "scenario.theta=0.3",
        "replications=1",
    )
    rows = simstudy.load(compute(tmp_path / "out", *pilot, *changes)).set_index("term")
    assert rows.loc[[THIOTEPA, "theta"], "truth"].tolist() == [0.5, 0.3]
    assert (abs(rows["estimate"] - rows["truth"]) < 3.5 * rows["se"]).all()


def test_a_pilot_shards_and_stores_no_patient_and_is_not_pooled_once_changed(pilot, tmp_path):
    settings = *pilot, "replications=2", "methods=[marginal_oracle,marginal_scad]"
    whole = compute(tmp_path / "whole", *settings)
    assert contents(whole).count("counted") == 4
    assert_same_results(whole, compute(tmp_path / "parts", *settings, "shard.count=2", "shard.index=0,1"))
    assert not any(b"patient" in path.read_bytes() for path in whole.rglob("*.*"))
    assert "Identical" in invoke(main, "replay", whole, "--method", "marginal_scad").stdout
    (tmp_path / "b.csv").write_text((tmp_path / "b.csv").read_text().replace("thiotepa,1,", "thiotepa,2,", 1))
    with pytest.raises(ValueError, match="never pooled"):
        compute(whole, *settings)


@pytest.mark.parametrize(
    "setting", ["censoring=paper40", "scenario.beta=[1]", "grid={follow_up:[9]}", "scenario.time_unit=7"]
)
def test_a_setting_that_a_pilot_would_ignore_is_refused(pilot, setting):
    with pytest.raises(ValueError, match="has no effect"):
        studies(*pilot, setting)


def test_each_scenario_of_a_power_study_has_a_twin_without_the_effect(pilot):
    [study] = studies("study=power", *pilot, "grid={m:[200,400]}", "power.term=thiotepa")
    truths = [{each.term: each.truth for each in cell.scenario.truths} for cell in study.plan.cells.values()]
    assert study.plan.config["power"] == {"target": 0.8, "term": ["latency", THIOTEPA]}
    assert [cell.scenario.m for cell in study.plan.cells.values()] == [200, 400, 200, 400]
    assert truths[2] == truths[0] | {THIOTEPA: 0} != truths[0]


def test_a_pilots_report_judges_each_term_and_shows_no_patient(pilot, tmp_path):
    out = compute(tmp_path / "out", *pilot, "replications=12")
    assert "on 12 data sets like the pilot's" in invoke(main, "report", out).stdout
    trust, fits = pd.read_csv(out / "tables/trust.csv").set_index("term"), simstudy.load(out)
    fits = fits[(fits["term"] == THIOTEPA) & fits["status"].isin(["converged", "boundary"])]
    assert trust.loc[THIOTEPA, "bias"] == pytest.approx((fits["estimate"] - fits["truth"]).mean())
    assert trust.loc[THIOTEPA, "coverage"] == pytest.approx(fits.eval("lower <= truth <= upper").mean())
    assert trust.loc[THIOTEPA, "failed"] == 12 - len(fits)
    assert not re.search(r"patient\d", (out / "report.html").read_text("utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("replication", [11, 322])
def test_ar1_recovers_from_a_first_climb_that_goes_astray(replication):
    """In weeks, the first rule leads one of these to sigma = 0, and the other to twice its sigma."""
    [study] = studies("study=recorded")
    data = Task(list(study.plan.cells.values())[-1], replication, (), None).data()
    terms = {"incidence": "x1 + x2 + x6", "latency": "x1 + x4 + x6", "estimator": "marginal"}
    drifting = fit(data, frailty="ar1", **terms)
    assert drifting.status == "converged"
    assert drifting.log_likelihood > fit(data, **terms).log_likelihood


def test_direct_selection_finds_the_terms_when_the_empty_model_shows_no_cure():
    [study] = studies("study=wide")
    cell = next(iter(study.plan.cells.values()))
    data, terms = Task(cell, 33, (), None).data(), cell.scenario.columns
    assert fit(data, incidence=[], latency=[], frailty="none", estimator="marginal").cure_fraction < 0.1
    found = fm.select(data, time="gap", event="event", incidence=terms, latency=terms, frailty="none")
    assert list(found.coefficients["selected"]) == [each.truth != 0 for each in cell.scenario.truths[:1001]]


@pytest.mark.parametrize("submodel", ["incidence", "latency"])
def test_a_changed_effect_does_not_hang_on_a_covariates_origin(pilot, tmp_path, submodel):
    (tmp_path / "a.yaml").write_text(ANALYSIS.replace("center(number)", "number"))
    drawn, bladder = [], fm.load_bladder()
    for origin in (0, 20):
        bladder.assign(number=bladder["number"] + origin).to_csv(tmp_path / "b.csv", index=False)
        settings = f"scenario.effects.{submodel}.number=0.5", f"power.term={submodel}.number"
        [study] = studies("study=power", *pilot, "grid={m:[3000]}", *settings)
        generator = study.generators["pilot:b.csv"]
        drawn.append(
            [
                generator.simulate(c.scenario, np.random.default_rng(0))["status"].sum()
                for c in study.plan.cells.values()
            ]
        )
    assert_allclose(*drawn, rtol=0.005)
    out = compute(tmp_path / "out", "study=power", *pilot, "grid={m:[150]}", *settings, "replications=1")
    [curve] = power_curves(summary(out))
    assert curve.points[0].null.n == 1


@pytest.mark.slow
def test_a_pilot_keeps_its_variance_and_its_way_of_selecting(pilot, tmp_path):
    (tmp_path / "a.yaml").write_text(ANALYSIS.replace("}", ", keep: [treatment], criterion: aic}"))
    [study] = studies(*pilot, "scenarios=[{m:116},{frailty:ar1,rho:0.8},{frailty:ar1,rho:0.8,theta:1}]")
    first, same, stated = (cell.scenario for cell in study.plan.cells.values())
    assert same.frailty_variance == pytest.approx(first.theta, rel=1e-4)
    assert stated.theta == 1
    out = compute(
        tmp_path / "out", *pilot, "methods=[marginal_scad,direct_mcp]", "replications=2", "scenario.theta=2"
    )
    assert (simstudy.load(out).query("term == @THIOTEPA")["estimate"] != 0).all()
    assert "(m = 116), but with θ = 2," in invoke(main, "report", out).stdout
    assert "Identical" in invoke(main, "replay", out, "--method", "marginal_scad").stdout


def test_an_interaction_changes_only_if_its_covariate_is_centred(pilot, tmp_path):
    change = "scenario.effects.latency.treatment_thiotepa_{}=0.1"
    (tmp_path / "a.yaml").write_text(ANALYSIS.replace("+ center(number)", "* number"))
    with pytest.raises(ValueError, match=r"center\(x\)"):
        studies(*pilot, change.format("number"))
    (tmp_path / "a.yaml").write_text(ANALYSIS.replace("+ center", "* center"))
    [cell] = studies(*pilot, change.format("center_number"))[0].plan.cells.values()
    assert cell.scenario.beta[-1] == 0.1
    (tmp_path / "a.yaml").write_text(ANALYSIS.replace("treatment + center", "C(treatment)/center"))
    [cell] = studies(*pilot)[0].plan.cells.values()
    assert cell.scenario.pilot["held"]["latency"] == []
    # Rounding noise in place of a zero would enter the scenario's id.
    (tmp_path / "a.yaml").write_text(ANALYSIS)
    [cell] = studies(*pilot)[0].plan.cells.values()
    assert cell.scenario.pilot["pivots"]["latency"] == [0, 0, 0]


@pytest.mark.slow
def test_a_verdict_rests_on_the_fits_that_gave_intervals(pilot, tmp_path):
    (tmp_path / "a.yaml").write_text(ANALYSIS.replace("center(number)", "number"))
    method = f"methods=[{{callable:{own('near_truth')},options:{{sd:1,claimed:0.01,mute:0.95}}}}]"
    printed = invoke(main, "report", compute(tmp_path / "out", *pilot, method, "replications=120")).stdout
    assert "too few fits give intervals" in printed
    assert "holds up" not in printed


@pytest.mark.parametrize(
    ("truth", "words"),
    # Of 20 fits, 16 or fewer cover with a chance of 0.016 and 17 or fewer of 0.075: one test, not seven.
    [("0", "too little at 80.0% or less"), ("null", "estimates nothing whose truth is known")],
)
def test_a_verdict_counts_only_the_terms_that_it_can_judge(pilot, tmp_path, truth, words):
    (tmp_path / "a.yaml").write_text(ANALYSIS.replace("center(number)", "number"))
    method = f"methods=[{{callable:{own('only_other')},options:{{se:1}}}}]"
    out = compute(tmp_path / "out", *pilot, method, f"+scenario.estimands.mean={truth}", "replications=20")
    assert words in " ".join(invoke(main, "report", out).stdout.split())


def test_a_long_number_is_rounded_in_a_label():
    [study] = studies("grid={theta:[0.5,0.6931471805599453]}")
    labels = Labels(cells := list(study.plan.cells.values()))
    assert [labels.value(cell, "theta") for cell in cells] == ["0.5", "0.693147"]


def test_fits_under_another_solved_baseline_are_not_pooled(tmp_path, monkeypatch):
    study = *SMALL, "methods=[reml_oracle]", "censoring.target=0.5"
    compute(tmp_path, *study, "replications=1")
    monkeypatch.setattr(censoring, "_solved", {key: 2 * mu for key, mu in censoring._solved.items()})
    with pytest.raises(ValueError, match="never pooled"):
        compute(tmp_path, *study, "replications=2")


def test_a_pilots_covariates_count_within_clusters_and_by_copies(tmp_path):
    def about(data, roles):
        data.to_csv(tmp_path / "d.csv", index=False)
        (tmp_path / "a.yaml").write_text(
            f"{{time: gap, event: event, estimator: marginal, frailty: none, latency: arm + dose, {roles}}}"
        )
        [study] = studies(f"pilot.data={tmp_path / 'd.csv'}", f"pilot.config={tmp_path / 'a.yaml'}")
        return next(iter(study.plan.cells.values())).scenario.pilot

    row, rng = np.arange(200), np.random.default_rng(0)
    data = pd.DataFrame({"gap": rng.exponential(size=200), "event": 1 * (rng.random(200) < 0.7)})
    data = data.assign(pair=row // 2, arm=row % 2, dose=row % 5, count=np.where(row % 5, 1, 9))
    assert_allclose(about(data, "subject: pair")["covariance"]["latency"], [0.25, 0, 0, 2], atol=1e-12)
    copies, counted = data.loc[data.index.repeat(data["count"])], about(data, "weights: count")
    assert_allclose(counted["pivots"]["latency"], [0, copies["dose"].mean()], rtol=1e-4)
    assert counted["covariance"]["latency"][3] == pytest.approx(copies["dose"].var(ddof=0), rel=1e-4)


def test_an_own_method_is_refused_beside_terms_that_it_would_learn_anew(pilot):
    with pytest.raises(ValueError, match=r"would learn center\(number\) anew"):
        studies(*pilot, f"methods=[{own('like_the_pilot')}]")


def test_an_own_method_fails_where_a_level_is_lacking(pilot, tmp_path):
    rows = fm.load_bladder()
    few = rows.query("treatment == 'placebo' and status == 1")["id"].unique()[:2]
    rows[(rows["treatment"] != "placebo") | rows["id"].isin(few)].to_csv(tmp_path / "b.csv", index=False)
    (tmp_path / "a.yaml").write_text(
        "{start: start, stop: stop, event: status, event_value: 1, subject: id, estimator: marginal,"
        " frailty: none, latency: treatment}"
    )
    methods = f"methods=[marginal_full,{own('like_the_pilot')}]"
    fits = simstudy.load(compute(tmp_path / "out", *pilot, methods, "scenario.m=30", "replications=8"))
    table = fits.pivot(index=["replication", "term"], columns="method", values="estimate")
    assert 0 < table["marginal_full"].count() < len(table.query("term != 'theta'"))
    assert_allclose(table["like_the_pilot"], table["marginal_full"], atol=1e-6)


def test_the_report_says_what_a_pilot_standardizes_and_leaves_out(pilot, tmp_path):
    (tmp_path / "a.yaml").write_text(ANALYSIS.replace("}", ", standardize: [number], bootstrap: 50}"))
    printed = invoke(main, "report", compute(tmp_path / "out", *pilot, "replications=2")).stdout
    for words in (printed, (tmp_path / "out/tables/trust.md").read_text()):
        assert "per standard deviation over the rows: number" in " ".join(words.split())
        assert "bootstrap is not run" in " ".join(words.split())


def test_the_default_term_of_a_power_study_does_not_hang_on_the_grids_order():
    [study] = studies("study=power", "scenario.beta=[-0.4,0.3]", "grid={m:[50],effects.latency.x1:[0,-0.5]}")
    assert study.plan.config["power"]["term"] == ["latency", "x1"]
