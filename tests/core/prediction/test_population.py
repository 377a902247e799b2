"""What the summaries of a cure model mean under delayed entry."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests.helpers import fit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def population(seed, m, earliest=0.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=m)
    wait = np.where(rng.random(m) < expit(0.5 + 1.5 * x), rng.exponential(2, m) * np.exp(-0.7 * x), np.inf)
    entry = earliest + rng.uniform(0, 4, m) * (rng.random(m) < 0.9)
    end = np.minimum(wait, entry + rng.uniform(20, 60, m))
    return pd.DataFrame(
        {"id": np.arange(m), "x": x, "entry": entry, "gap": end, "event": wait == end, "wait": wait}
    )


def of_entrants(people, incidence="x"):
    options = {"incidence": incidence, "latency": "x", "frailty": "none", "estimator": "marginal"}
    return fit(people.query("gap > entry"), entry="entry", **options)


def test_the_cure_fraction_and_the_median_are_the_populations():
    people = population(0, 30_000)
    result, cured = of_entrants(people), np.isinf(people["wait"])
    assert result.cure_fraction == pytest.approx(cured.mean(), abs=0.02)
    assert result.median_time == pytest.approx(people.loc[~cured, "wait"].median(), rel=0.08)
    assert "observed before" not in " ".join(result.notes)
    assert "reweighted" in " ".join(result.notes)


@pytest.mark.slow
def test_the_cure_fractions_interval_covers_the_populations():
    truth = np.isinf(population(0, 2_000_000)["wait"]).mean()
    results = (of_entrants(population(seed, 1500)) for seed in range(1, 401))
    # The others say that theirs is for the entrants' covariates.
    intervals = np.array([each.cure_fraction_interval for each in results if "reweighted" in str(each.notes)])
    assert len(intervals) > 300
    covered = ((intervals[:, 0] < truth) & (truth < intervals[:, 1])).mean()
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.05 * 0.95 / 400))


def test_a_start_that_hardly_anybody_is_seen_at_is_named():
    people = population(0, 600, 1.0)
    people.loc[people["gap"].nlargest(8).index, "entry"] = 0.0
    assert "is observed before time 1, so cure" in " ".join(of_entrants(people).notes)


@pytest.mark.parametrize("incidence", ["x", None])
def test_one_unlikely_entrant_does_not_set_the_median(incidence):
    people = population(0, 3000)
    people = people if incidence else people[people["event"]]
    odd = pd.DataFrame([{"id": -1, "x": 5.0, "entry": 3.0, "gap": 3.01, "event": True}])
    usual, joined = (
        of_entrants(each, incidence) for each in (people, pd.concat([people, odd], ignore_index=True))
    )
    assert joined.median_time > 0.9 * usual.median_time
    assert "entrants' covariates" in " ".join(joined.notes)
