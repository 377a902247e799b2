import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import fmcure_core as fm
from fmcure_core.output.style import render
from tests.helpers import HOSTILE, TERMS, drawn_curves, fit, small_data


@pytest.mark.parametrize("options", [{}, {"tail": "zero"}, {"incidence": None}])
def test_the_fitted_curve_follows_kaplan_meier_when_censoring_depends_on_risk(options):
    data = small_data(m=1500, theta=0.0, tau=1.0)
    limit = np.where(data["x1"] < 0, 0.2, 30.0)
    data = data.assign(event=data["event"] * (data["gap"] <= limit), gap=np.minimum(data["gap"], limit))
    observed, fitted = drawn_curves(fm.plot_survival(fit(data, frailty="none", **options)))
    at = np.searchsorted(observed.get_xdata(), fitted.get_xdata(), side="right") - 1
    assert_allclose(fitted.get_ydata(), observed.get_ydata()[at], atol=0.02)


def test_plots_draw_with_awkward_names():
    data = (
        small_data()
        .rename(columns={"x1": HOSTILE})
        .assign(arm=lambda rows: np.where(rows["x3"] > 0, "$a$", "_b"))
    )
    full = fit(data, incidence=[HOSTILE, *TERMS[1:]], latency=[HOSTILE])
    sparse = full.select("alasso")
    survival = fm.plot_survival(sparse, data, by="arm")
    assert len(survival.axes[1].get_legend().get_texts()) == 3
    for figure in (survival, fm.plot_coefficients(full, sparse), fm.plot_path(sparse)):
        assert render(figure, "png", dpi=40).startswith(b"\x89PNG")


def test_groups_are_not_taken_from_a_reordered_table():
    data = small_data().assign(arm=lambda rows: rows["x1"] > 0)
    with pytest.raises(ValueError, match="same order"):
        fm.plot_survival(fit(data), data.sort_values("gap", ignore_index=True), by="arm")


def test_the_fitted_curve_does_not_lag_between_its_points():
    result = fit(small_data(m=1500, tau=1.0), incidence=None, latency="1", frailty="none")
    observed, fitted = (line.get_path().vertices for line in drawn_curves(fm.plot_survival(result)))
    assert np.abs(np.interp(observed[:, 0], *fitted.T) - observed[:, 1]).max() < 0.005


def test_the_numbers_at_risk_are_the_same_in_fractional_units():
    months = fm.load_bladder().query("stop > start")
    years = months.assign(start=months["start"] / 12, stop=months["stop"] / 12)
    roles = {"time": None, "start": "start", "stop": "stop", "event": "status", "event_value": 1}
    table = fm.plot_survival(fit(years, **roles, incidence=None, latency="1", frailty="none")).axes[1]
    gaps = months["stop"] - months["start"]
    assert len(table.texts) > 4
    for text in table.texts:
        assert int(text.get_text()) == (gaps >= round(12 * text.get_position()[0])).sum()


def test_a_forest_plot_takes_labels_and_axes_and_can_be_shown(monkeypatch):
    from matplotlib import pyplot

    result = fit(small_data())
    axes = Figure().subplots()
    figure = fm.plot_coefficients(result, result, result, labels=["a", "b", "c"], ax=axes)
    legend = axes.child_axes[-1].get_legend()
    assert (figure, [text.get_text() for text in legend.get_texts()]) == (axes.figure, ["a", "b", "c"])

    shown = []
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    (figure := fm.plot_coefficients(result, result)).show()
    pyplot.close("all")
    assert shown == [figure]
    assert len({text.get_text() for text in figure.legends[0].get_texts()}) == 2
    with pytest.raises((TypeError, ValueError), match=r"fm\.compare") as refusal:
        result.test(result)
    assert "\n" not in str(refusal.value)


def test_a_factor_with_numbers_for_levels_has_no_curve_of_its_effect():
    result = fit(small_data().assign(stage=lambda rows: rows["id"] % 3), latency="C(stage)")
    with pytest.raises(ValueError, match="'stage' is a factor in this model"):
        fm.plot_effect(result, "stage")
