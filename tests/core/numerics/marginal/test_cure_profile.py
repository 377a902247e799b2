import numpy as np
import pytest
from scipy.optimize import brentq, minimize
from scipy.special import expit

from tests.helpers import fit, real_data
from tests.support.histories import WITH_DEATH, fit_trial, trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_curve_and_the_interval_are_a_plain_optimizers():
    data = trial(200, death=None, frailty="none", theta=0, max_gaps=1, end=900, accrual=300)
    result = fit_trial(data, incidence="arm", latency="arm", frailty="none", baseline="weibull")
    arm, time, event = data["arm"].to_numpy(), data["gap"].to_numpy() / 250, data["event"].to_numpy() == 1

    def loss(values, fraction):
        slope, effect, level, shape = values
        intercept = brentq(lambda value: expit(-value - slope * arm).mean() - fraction, -50, 50)
        uncured, hazard = expit(intercept + slope * arm), np.exp(level + effect * arm) * time**shape
        return -np.log(
            np.where(
                event,
                uncured * np.exp(-hazard) * hazard * shape / time,
                1 - uncured + uncured * np.exp(-hazard),
            ).clip(1e-300)
        ).sum()

    def fall(fraction):
        heights = (
            minimize(loss, [-0.5, -0.5, 0, 1.2], (each,), bounds=[(-9, 9)] * 3 + [(0.3, 4)]).fun
            for each in (fraction, result.cure_fraction)
        )
        return -np.diff(list(heights)).item()

    for fraction, height in result.cure_profile().to_numpy()[[12, 30, 38]]:
        assert -height == pytest.approx(fall(fraction), abs=0.02)
    # The sampling of the arms widens it a little.
    for end in result.cure_fraction_interval:
        assert 1.9 < fall(end) < 2.3


@pytest.mark.parametrize("jitter", [0, 1e-4])
def test_e1684_does_not_show_that_anyone_is_cured(jitter):
    rows, terms = real_data("e1684.csv").dropna(), "TRT + SEX + AGE"
    rows["gap"] = rows["FAILTIME"] + np.random.default_rng(0).uniform(0, jitter, len(rows))
    result = fit(
        rows,
        event="FAILCENS",
        subject=None,
        incidence=terms,
        latency=terms,
        frailty="none",
        estimator="marginal",
    )
    assert result.cure_fraction_interval == (0, pytest.approx(0.31 if jitter else 0.34, abs=0.01))
    assert "The data does not show that anyone is cured" in result.summary()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"death": WITH_DEATH},
        {"frailty": {"distribution": "gamma", "incidence_loading": "free"}},
        {"cluster": "id"},
    ],
)
def test_with_long_follow_up_it_is_close_to_walds(options):
    result = fit_trial(
        trial(300, end=9000, death=None) if "death" not in options else trial(300),
        baseline="weibull",
        **options,
    )
    _, *wald = result._intervals().of_cure_fraction(result._inner.population)
    assert result.cure_fraction_interval == pytest.approx([each.item() for each in wald], abs=0.008)
    assert "short-follow-up" not in [note.code for note in result.notes]


def test_a_spline_that_explains_a_plateau_by_slow_events_is_found():
    """A plain optimizer gives -366.103 at 16% cured, and a lower maximum of -366.317 at 28%."""
    rows = real_data("e1684.csv").dropna()
    roles = {"time": "FAILTIME", "event": "FAILCENS", "subject": None, "incidence": "1", "latency": "TRT"}
    result = fit(rows, frailty="none", estimator="marginal", baseline="spline", **roles)
    assert result.log_likelihood == pytest.approx(-366.103, abs=2e-3)
    assert result.cure_profile()["log_likelihood"].max() == pytest.approx(0, abs=1e-2)
    assert "higher-maximum" not in [note.code for note in result.notes]


def short_trial(seed):
    """Follow-up ends while a quarter of the uncured still wait for their event."""
    baseline = {"kind": "exponential", "rate": 1}
    effects = {"incidence": {"Intercept": 1.1, "arm": -0.6, "age": 0.3}, "latency": {"arm": -0.3, "age": 0.3}}
    design = {"baseline": baseline, "end": 2, "accrual": 1, "time_unit": 0.0027378507871321} | effects
    return trial(300, seed, death=None, frailty="none", theta=0, max_gaps=1, **design)


def higher_maximum(result):
    return "".join(note for note in result.notes if note.code == "higher-maximum")


def test_starts_from_the_profile_reach_the_maximum_that_the_caution_names():
    usual, higher = (fit_trial(short_trial(5), frailty="none", starts=each) for each in ("usual", "profile"))
    gain = higher.log_likelihood - usual.log_likelihood
    assert higher.status == "converged"
    assert gain > 1
    assert f"higher by {gain:.2g} at a cure fraction of {higher.cure_fraction:.1%}" in higher_maximum(usual)
    assert "starts='profile'" in higher_maximum(usual)
    assert not higher_maximum(higher)
    curve = higher.cure_profile().set_index("cure_fraction")["log_likelihood"]
    assert curve.idxmax() == pytest.approx(higher.cure_fraction, abs=1e-6)


def test_a_higher_point_at_which_incidence_separates_is_no_maximum():
    usual, again = (fit_trial(short_trial(10), frailty="none", starts=each) for each in ("usual", "profile"))
    assert "has no maximum there" in higher_maximum(usual)
    assert "prior_sd=2.5" in higher_maximum(usual)
    assert again.coefficients.equals(usual.coefficients)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"estimator": "reml"}, "needs estimator"), ({"incidence": None}, "needs a cure fraction")],
)
def test_starts_from_the_profile_need_a_profile(options, words):
    with pytest.raises(ValueError, match=f"starts='profile' {words}"):
        fit_trial(short_trial(5), frailty="none", starts="profile", **options)
