from dataclasses import replace

import pytest

from simstudy import Scenario, simulate

SMALL = {"m": 20_000, "alpha": (2, 0.5), "beta": (0.5,)}
DEATH = {"baseline": {"kind": "exponential", "rate": 0.2}, "loading": 1}
DOSE = {"variables": {"dose": {"kind": "normal", "every": 2}}, "latency": {"dose": 1}, "cure": "none"}


@pytest.mark.parametrize(
    "settings",
    [
        SMALL,
        SMALL | {"members": (1, 3), "frailty_distribution": "gamma"},
        SMALL | {"baseline": {"kind": "lognormal", "median": 1, "sigma": 1}, "cure": "once", "max_gaps": 2},
        SMALL | {"death": DEATH, "accrual": 2, "end": 5, "clock": "calendar", "max_gaps": 2},
        DOSE | {"m": 20_000, "end": 4, "max_gaps": 1, "centres": {"count": 5000, "variance": 1}},
    ],
)
def test_a_target_is_met_with_any_parts(settings):
    data = simulate(Scenario(**settings, target=0.6), 1)
    gaps = len(data) if settings.get("max_gaps") != 1 else settings["m"]
    assert 1 - data["event"].sum() / gaps == pytest.approx(0.6, abs=0.015)


def test_a_target_below_the_cured_share_is_refused_with_the_range():
    half_cured = Scenario(alpha=(0,), beta=(), frailty="none", max_gaps=1, end=5)
    with pytest.raises(ValueError, match=r"reachable range is 0\.(49|50)\d to"):
        simulate(replace(half_cured, target=0.3), 0)
