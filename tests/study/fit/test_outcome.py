"""However a method writes its dropped terms, they count the same."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

from simstudy import Scenario
from simstudy.cli.main import main
from simstudy.fit.dropped import Returned, fill_dropped
from simstudy.fit.outcome import VALUES, read_outcome
from tests.helpers import invoke
from tests.study.running import SMALL, compute, own, summary

WAYS = {
    "kept": "rows:kept",
    "slopes": "rows:slopes",
    "blank": "rows:blank",
    "bare": "rows:kept,columns:[estimate]",
}
SELECTION = ["correct", "incorrect", "exact", "exact_model", "n"]


@pytest.fixture(scope="module")
def weak(tmp_path_factory):
    """Effects so weak that whole submodels are often dropped."""
    ways = [f"{{name:{name},callable:{own('scad')},options:{{{way}}}}}" for name, way in WAYS.items()]
    methods = f"methods=[reml_scad,{own('refit')},{','.join(ways)}]"
    design = "scenario.alpha=[1,0.3,0]", "scenario.beta=[0.15,0]", "replications=12"
    return compute(tmp_path_factory.mktemp("weak"), *design, methods)


def rows(out, table, method):
    found = summary(out).tables[table].query(f"method == '{method}'").drop(columns="method")
    slopes = found[found["term"].str.startswith("x")] if "term" in found else found
    return slopes.reset_index(drop=True)


@pytest.mark.parametrize("method", ["kept", "slopes", "blank"])
def test_the_same_estimator_has_the_same_measures(method, weak):
    assert 0.3 < rows(weak, "selection", "reml_scad")["incorrect"].min() < 1
    for table in ("selection", "estimates"):
        assert_frame_equal(rows(weak, table, method), rows(weak, table, "reml_scad"))


def test_a_fit_without_latency_terms_dropped_them(weak):
    assert_frame_equal(*(rows(weak, "selection", method)[SELECTION] for method in ("refit", "reml_scad")))


def test_no_standard_errors_are_invented(weak):
    bare = rows(weak, "estimates", "bare")
    assert bare[["ase", "coverage", "width", "rejection"]].isna().all(axis=None)
    assert bare["mean"].equals(rows(weak, "estimates", "reml_scad")["mean"])


def test_replay_knows_a_submodel_without_rows(weak):
    for number in (1, 2, 3):
        assert (
            "Identical" in invoke(main, "replay", weak, "--method", "slopes", "--replication", number).stdout
        )


def test_an_oracle_with_nothing_to_fit_finds_every_zero(tmp_path):
    compute(tmp_path, *SMALL, "scenario.beta=[0,0]", "methods=[reml_oracle]", "replications=2")
    assert rows(tmp_path, "selection", "reml_oracle").loc[1, ["correct", "mse", "n"]].tolist() == [2, 0, 2]


def test_half_a_model_is_not_the_exact_model(tmp_path):
    found = rows(compute(tmp_path, *SMALL, f"methods=[{own('raises')}]"), "selection", "raises")
    assert found["exact"].fillna(-1).tolist() == [-1, 1]
    assert found["exact_model"].isna().all()


def test_a_term_that_never_has_a_standard_error_gets_none_from_being_dropped():
    scenario = Scenario(alpha=(0.0,), beta=(1.0, 0.5, 0.0), frailty="none")
    estimate = np.array([[np.nan, 1.0, 0.4, 0.0, np.nan], [np.nan, 1.1, 0.0, 0.0, np.nan]])
    values = {name: np.full((2, 5), np.nan) for name in VALUES} | {"estimate": estimate}
    values["se"][:, 1] = 0.1
    fill_dropped([Returned(scenario, values, np.ones(2, dtype=bool))])
    np.testing.assert_array_equal(values["se"][:, 1:4], [[0.1, np.nan, 0.0]] * 2)


def test_a_selector_that_keeps_nothing_in_one_scenario_still_has_measures_there(tmp_path):
    ways = [
        f"{{name:{name},callable:{own('above')},options:{{least:0.6,zeros:{zeros}}}}}"
        for name, zeros in (("silent", False), ("explicit", True))
    ]
    compute(
        tmp_path,
        *SMALL[:2],
        "scenarios=[{beta:[0,0]},{beta:[-1,0]}]",
        f"methods=[{','.join(ways)}]",
        "replications=4",
    )
    silent, explicit = (
        rows(tmp_path, "selection", name).query("submodel == 'latency'") for name in ("silent", "explicit")
    )
    assert sorted(silent["correct"]) == [1, 2]
    assert_frame_equal(silent[SELECTION], explicit[SELECTION])


@pytest.mark.parametrize(
    "names",
    [
        ("std.error", "conf.low", "conf.high", "p.value"),
        ("Std. Error", "CI lower", "ci_upper", "pval"),
        ("SE", "lower.CL", "upr", "p.value"),
    ],
)
def test_other_packages_names_for_the_columns_are_not_replaced_by_walds(names):
    given = dict(zip(names, (0.1, -2.0, 3.0, 0.7), strict=True)) | {"ci_lower_90": -1.0}
    frame = pd.DataFrame({"submodel": ["latency"], "term": "x1", "estimate": 1.0} | given)
    scenario = Scenario(alpha=(0.0,), beta=(1.0,), frailty="none")
    assert read_outcome(frame, scenario).values[1].tolist() == [1.0, 0.1, -2.0, 3.0, 0.7]
    with pytest.raises(ValueError, match="Name the one to use p_value"):
        read_outcome(frame.assign(pvalue=0.2), scenario)


@pytest.mark.slow
def test_the_censored_share_reads_events_as_a_fit_does(tmp_path):
    codings = "grid={parameters.coding:[factor,logical,holes,shifted]}"
    compute(
        tmp_path,
        *SMALL,
        f"scenario.generator={own('four_gaps')}",
        codings,
        f"methods=[{own('raises')}]",
        "replications=1",
    )
    shares = summary(tmp_path).tables["selection"].groupby("parameters.coding")["censored"].first()
    assert shares.fillna(-1).to_dict() == {"factor": 0.25, "logical": 0.25, "holes": 0.25, "shifted": -1}


def test_one_limit_is_not_joined_to_walds_other():
    frame = pd.DataFrame({"submodel": ["latency"], "term": "x1", "estimate": 1.0, "se": 0.5, "upper": 1.5})
    with pytest.raises(ValueError, match="one limit"):
        read_outcome(frame, Scenario())


def two_slopes(**columns):
    frame = pd.DataFrame({"submodel": "latency", "term": ["x1", "x2"], "estimate": 1.0, "se": 0.5} | columns)
    return read_outcome(frame, Scenario(cure="none", beta=(1, 1)))


@pytest.mark.parametrize(
    ("flags", "status"),
    [(True, "converged"), (1, "converged"), ([True, False], "not_converged"), ([1, None], "not_converged")],
)
def test_a_method_may_say_that_it_did_not_converge(flags, status):
    outcome = two_slopes(converged=flags)
    assert outcome.status == status
    assert np.isnan(outcome.values).all() == (status != "converged")


def test_df_gives_students_interval_and_p_value():
    for row, law in zip(two_slopes(df=[3, np.nan]).values, (stats.t(3), stats.norm), strict=False):
        assert row[2:] == pytest.approx([*(1 + 0.5 * np.array(law.interval(0.95))), 2 * law.sf(2)])


@pytest.mark.parametrize("columns", [{"df": 0}, {"converged": "no"}])
def test_an_impossible_df_or_flag_is_an_error(columns):
    with pytest.raises(ValueError, match=next(iter(columns))):
        two_slopes(**columns)
