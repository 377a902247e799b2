import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
import simstudy
from simstudy.cli.main import main
from simstudy.fit.replication import Task
from tests.helpers import fit, invoke
from tests.study.running import SMALL, compute, studies

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def data_of(study, replication=1):
    [cell] = study.plan.cells.values()
    return Task(cell, replication, (), study.generators.get(cell.scenario.generator)).data_set().data


def estimates(out, method):
    rows = simstudy.load(out).query("method == @method and replication == 1 and submodel != 'frailty'")
    return rows["estimate"].to_numpy()


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("replication", [11, 322])
def test_ar1_recovers_from_a_first_climb_that_goes_astray(replication):
    """In weeks, the first rule leads one of these to sigma = 0, and the other to twice its sigma."""
    [study] = studies("study=recorded")
    data = Task(list(study.plan.cells.values())[-1], replication, (), None).data_set().data
    terms = {"incidence": "x1 + x2 + x6", "latency": "x1 + x4 + x6", "estimator": "marginal"}
    drifting = fit(data, frailty="ar1", **terms)
    assert drifting.status == "converged"
    assert drifting.log_likelihood > fit(data, **terms).log_likelihood


def test_direct_selection_finds_the_terms_when_the_empty_model_shows_no_cure():
    [study] = studies("study=wide")
    cell = next(iter(study.plan.cells.values()))
    data, terms = Task(cell, 33, (), None).data_set().data, cell.scenario.columns
    assert fit(data, incidence=[], latency=[], frailty="none", estimator="marginal").cure_fraction < 0.1
    found = fm.select(data, time="gap", event="event", incidence=terms, latency=terms, frailty="none")
    assert list(found.coefficients["selected"]) == [each.truth != 0 for each in cell.scenario.truths[:1001]]
