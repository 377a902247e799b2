"""What one replication keeps of a fit: warnings, measures, and the size of its data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simstudy import Scenario, simulate
from tests.study.running import OWN, SMALL, own, studies


def records(*overrides, replication=1):
    [study] = studies(*overrides)
    [cell] = study.plan.cells.values()
    task = study.task(cell, replication, study.methods)
    return task, list(task.records(lambda method: None))


def test_a_generators_pieces_are_fitted_and_counted_as_whole_gaps():
    design = "scenario.frailty=none", "scenario.max_gaps=1", "methods=[marginal_full]", *SMALL
    task, [cut] = records(*design, f"scenario.generator={own('in_halves')}")
    data_set = task.data_set()
    pieces = data_set.data
    data_set.data = pieces[pieces["start"] > 0].eval("gap = stop").drop(columns=["start", "stop"])
    whole = task.methods[0].apply(data_set).coefficients
    assert_allclose(cut.outcome.values[:5, :2], whole[["estimate", "se"]], atol=1e-6)
    assert (len(pieces), cut.gaps, cut.events) == (120, 60, pieces["event"].sum())


def test_the_cure_fraction_is_set_against_the_designs():
    design = "scenario.alpha=[1]", "scenario.frailty=none", "scenario.beta=[0.5]"
    task, [record] = records(*design, "methods=[marginal_full]", "measures=[cure_fraction]")
    fit, truth = task.methods[0].apply(task.data_set()), 1 / (1 + np.e)
    low, high = fit.cure_fraction_interval
    expected = {"truth": truth, "error": fit.cure_fraction - truth, "coverage": float(low < truth < high)}
    assert record.extras["measures"]["cure_fraction"] == pytest.approx(
        expected | {"width": high - low, "reaches_zero": float(low < 0.01)}
    )


def test_members_are_not_suspected_of_being_pieces_of_a_gap():
    _, [record] = records("scenario.members=[1,5]", "methods=[reml_oracle]")
    assert record.outcome.counts
    assert "pieces" not in str(record.extras)


def test_simulate_calls_a_generator_that_may_change_the_solved_baseline():
    assert list(simulate(Scenario(generator=f"{OWN}:of_four"), 1)) == ["id", "gap", "event", "y"]
    plain = {
        "m": 20_000,
        "alpha": (50,),
        "beta": (),
        "frailty": "none",
        "max_gaps": 1,
        "tau": 1,
        "target": 0.5,
    }
    data = simulate(Scenario(**plain, generator=f"{OWN}:with_twice_the_hazard"), 1)
    # A uniform censors (1 - exp(-h)) / h of exponential times, which is a half at h = 1.594.
    assert 1 - data["event"].mean() == pytest.approx(-np.expm1(-2 * 1.594) / (2 * 1.594), abs=0.012)
