"""The parts of a model work together, and with all that a fit can do."""

import pickle
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from fmcure_core.cli.main import main
from tests.helpers import HOSTILE, invoke
from tests.support.histories import MODEL, TERMS, WITH_DEATH, fit_trial, trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = trial(200, time_unit=7, centres={"count": 20, "variance": 0.05}).assign(
    site=lambda rows: rows["id"] % 2
)
MODELS = [
    {"death": WITH_DEATH, "strata": "site", "cluster": "centre"},
    {"death": WITH_DEATH, "baseline": "spline", "cure": "once", "frailty": fm.Frailty(distribution="gamma")},
    {
        "baseline": "weibull",
        "clock": "calendar",
        "strata": "site",
        "frailty": fm.Frailty(incidence_loading="free"),
    },
    {"death": WITH_DEATH, "clock": "calendar", "incidence": None},
]


@pytest.mark.parametrize("options", MODELS)
@pytest.mark.slow
def test_saved_and_pickled_fits_predict_as_they_did(options, tmp_path):
    plain, rows = fit_trial(DATA, **options), DATA.head(2)
    for result in (plain, plain.bootstrap(3)):
        result.save(tmp_path / "fit.json")
        for other in (fm.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(result))):
            for predict in (
                lambda each: each.predict_survival(rows, [300], interval=True),
                lambda each: each.predict_next(DATA.head(9), [90]),
            ):
                pd.testing.assert_frame_equal(predict(other), predict(result))
    assert_allclose(
        fm.load(tmp_path / "fit.json").predict_events(rows, [500]), plain.predict_events(rows, [500])
    )


@pytest.mark.parametrize("options", MODELS)
def test_a_large_simulation_from_a_fit_gives_it_back(options):
    result = fit_trial(DATA, **options)
    again = fit_trial(result.simulate(1, subjects=2500), **options | {"cluster": None})
    assert (
        np.abs(again.coefficients["estimate"] - result.coefficients["estimate"])
        < 4 * again.coefficients["se"]
    ).all()
    assert again.theta == pytest.approx(result.theta, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("options", MODELS)
def test_summaries_checks_and_figures(options, tmp_path):
    result = fit_trial(DATA, **options)
    assert result.summary().count("\n") > 10
    assert np.isfinite(result.test_hazards()["p_value"]).all()
    assert abs(result.residuals["martingale"].sum()) < 0.05
    assert 0.5 < result.score(DATA)["concordance"] < 0.8
    figures = [
        fm.plot_survival(result, DATA, "arm"),
        fm.plot_events(result, DATA, "arm"),
        fm.plot_hazards(result),
        fm.plot_effect(result, "age"),
    ]
    for figure in [
        *figures,
        fm.plot_coefficients(result, result),
        *([fm.plot_cure_profile(result)] if result.cure_fraction else []),
    ]:
        assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("baseline", ["jumps", "weibull"])
def test_selection_and_averaging_cover_death(baseline):
    data, terms = trial(500), f"{TERMS} + noise"
    data["noise"] = np.random.default_rng(0).normal(size=501)[data["id"]]
    options = {
        "incidence": terms,
        "latency": terms,
        "death": fm.Death("death", terms=terms),
        "baseline": baseline,
    }
    full = fit_trial(data, **options)
    for chosen in (full.select("scad"), fm.select(data, event="event", subject="id", **MODEL | options)):
        own = chosen.coefficients.query("submodel == 'death'").set_index("term")["selected"]
        assert (own["age"], own["noise"], chosen.kappa._fields[2]) == (True, False, "death")
        assert "noise" not in chosen.refit().coefficients.query("submodel == 'death'")["term"].tolist()
    inclusion = full.average().coefficients["inclusion"]
    assert inclusion.iloc[-2] > 0.9 > 0.5 > inclusion.iloc[-1]


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ({"rate": -1.0}, {"background": "rate", "baseline": "spline"}, "negative background hazard in rows"),
        ({"rate": 0.1}, {"background": "rate"}, "needs a smooth baseline"),
        ({"centre": lambda rows: rows.index % 2}, {"cluster": "centre"}, "two clusters"),
        ({"centre": 1}, {"cluster": "centre"}, "one cluster"),
        (
            {"event": lambda rows: rows["event"] * (rows["id"] < 12)},
            {"baseline": fm.Spline(20)},
            "Use fewer knots",
        ),
        (
            {"death": lambda rows: ~rows["id"].duplicated()},
            {"death": WITH_DEATH},
            r"after a subject's death \(rows",
        ),
        ({"death": 1}, {"death": WITH_DEATH}, r"dies twice \(rows"),
        ({"death": 0}, {"death": WITH_DEATH}, "No deaths"),
        ({}, {"death": fm.Death()}, "both the event and death"),
        (
            {"event": lambda rows: 1 - rows["event"]},
            {"death": WITH_DEATH, "time": "gap", "start": None, "stop": None},
            "censored one in rows.*no time since entry",
        ),
        ({}, {"death": WITH_DEATH, "frailty": "ar1"}, "cannot go with frailty='ar1'"),
        ({}, {"frailty": fm.Frailty("ar1", "gamma")}, "needs the constant frailty"),
        ({}, {"death": WITH_DEATH, "estimator": "reml"}, "death needs estimator='marginal'"),
        ({}, {"baseline": "spline", "tail": "zero"}, "Leave out tail"),
        ({}, {"cure": "once", "incidence": None}, "needs an incidence"),
        ({}, {"death": {"colum": "death"}}, "Each key of death"),
        ({}, {"frailty": fm.Frailty(incidence_loading=1e9)}, "from -20 to 20"),
    ],
)
def test_bad_input_is_refused_by_cause(change, options, cause):
    with pytest.raises(ValueError, match=cause):
        fit_trial(DATA.assign(**change), **options)


def test_gap_lengths_or_a_last_row_of_no_length_place_a_death_alike():
    plain = fit_trial(DATA, death=WITH_DEATH)
    closing = DATA.query("death == 1").assign(start=lambda rows: rows["stop"], event=0)
    others = (
        fit_trial(DATA, death=WITH_DEATH, time="gap", start=None, stop=None),
        fit_trial(pd.concat([DATA.assign(death=0), closing]), death=WITH_DEATH),
        fit_trial(
            DATA.assign(start=DATA["start"] + DATA["id"] / 3, stop=DATA["stop"] + DATA["id"] / 3),
            death=WITH_DEATH,
        ),
    )
    assert_allclose([each.log_likelihood for each in others], plain.log_likelihood)


def test_a_journals_table_has_ratios_labels_and_any_level():
    result = fit_trial(DATA.assign(arm=np.where(DATA["arm"] == 1, HOSTILE, " usual")), death=WITH_DEATH)
    slopes, table = result.coefficients[1:], result.table(level=0.9)
    assert_allclose(table["upper"], np.exp(slopes["estimate"] + 1.644854 * slopes["se"]), rtol=1e-6)
    assert HOSTILE in table["label"][0]
    for text in (result.to_latex(), result.to_markdown(), result._repr_html_()):
        assert "Hazard ratio of death" in text
        assert HOSTILE not in text


@pytest.mark.slow
def test_the_command_has_the_same(tmp_path):
    DATA.to_csv(file := tmp_path / "trial.csv", index=False)
    flags = shlex.split(
        "--start start --stop stop --event event --subject id --incidence arm+age --latency arm+age "
        "--estimator marginal --death-event death --death-terms arm+age --death-loading 1 --distribution "
        "gamma --knots 1 --cure once --cluster centre --rounding 0"
    )
    options = {
        "frailty": fm.Frailty(distribution="gamma"),
        "baseline": fm.Spline(1),
        "cure": "once",
        "cluster": "centre",
        "rounding": 0,
    }
    result = fit_trial(DATA, death=fm.Death("death", terms=TERMS, loading=1), **options)
    assert (
        invoke(
            main, "fit", file, *flags, "--format", "markdown", "--save", saved := tmp_path / "fit.json"
        ).stdout
        == result.to_markdown()
    )
    printed = invoke(
        main, "fit", file, *flags, "--contrast", "arm", "--outcome", "survival", "--times", "300"
    ).stdout
    assert f"{result.contrast('arm', 'survival', [300])['estimate'][2]:.3f}" in printed
    assert invoke(main, "predict", saved, file, "--next", "--times", "90").stdout.startswith(
        "id,cure,survival_90\n"
    )
    DATA.head(2).to_csv(rows := tmp_path / "rows.csv", index=False)
    assert "events_90" in invoke(main, "predict", saved, rows, "--events", "--times", "90").stdout
    for name, loading in (("a", 0), ("b", "free")):
        (tmp_path / name).write_text(
            f"{{time: gap, event: event, subject: id, baseline: {{knots: 0}}, "
            f"death: {{event: death, terms: arm, loading: {loading}}}}}"
        )
    assert "chi-squared(1)" in invoke(main, "compare", file, tmp_path / "a", tmp_path / "b").stdout


def test_simulated_data_with_several_codes_of_death_can_be_fitted_again():
    options = {"event": "status", "event_value": 1, "incidence": None, "latency": "number"}
    options["death"] = fm.Death(value=[2, 3], loading=1)
    drawn = fit_trial(fm.load_bladder(), **options).simulate(seed=1)
    assert set(drawn["status"]) == {0, 1, 2, 3}
    assert f"{(drawn['status'] > 1).sum()} deaths" in fit_trial(drawn, **options).summary()
