import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

import fmcure_core as fm
import simstudy
from simstudy.cli.main import main
from simstudy.generate.generators import generator_of
from simstudy.summarise.power import power_curves
from tests.helpers import fit, invoke, small_data
from tests.study.running import assert_same_results, compute, contents, own, studies, summary
from tests.support.designs import ANALYSIS, THIOTEPA

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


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


@pytest.mark.slow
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


@pytest.mark.parametrize("submodel", ["incidence", "latency"])
def test_a_changed_effect_does_not_hang_on_a_covariates_origin(pilot, tmp_path, submodel, monkeypatch):
    monkeypatch.setattr(simstudy.Scenario, "stream", lambda *_: np.random.default_rng(0))
    (tmp_path / "a.yaml").write_text(ANALYSIS.replace("center(number)", "number"))
    drawn, bladder = [], fm.load_bladder()
    for origin in (0, 20):
        bladder.assign(number=bladder["number"] + origin).to_csv(tmp_path / "b.csv", index=False)
        settings = f"scenario.effects.{submodel}.number=0.5", f"power.term={submodel}.number"
        [study] = studies("study=power", *pilot, "grid={m:[3000]}", *settings)
        generator = study.generators["pilot:b.csv"]
        drawn.append(
            [
                generator_of(c.scenario, generator).data(0, 1)["status"].sum()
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


@pytest.mark.slow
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


@pytest.mark.slow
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
