from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import binomtest

import simstudy
from simstudy.report.figures.nested_loop import nested_loop
from simstudy.report.figures.paper_figures import figure1
from simstudy.report.figures.zip_plots import zip_plots
from simstudy.summarise.evidence import share_interval, too_few
from tests.study.running import SMALL, compute, own, summary
from tests.support.reports import methods


@pytest.mark.slow
def test_a_zip_plot_gives_the_tables_coverage_and_leaves_out_a_meaningless_rho(tmp_path):
    design = "scenario.frailty=ar1", "scenario.rho=0.5", "grid={theta:[0,0.5]}", "replications=3"
    compute(tmp_path, *design, *SMALL, "methods=[marginal_oracle]", "+figures.zip_plots.terms=[rho]")
    done = summary(tmp_path)
    coverage = done.tables["estimates"].query("term == 'rho' and theta > 0")["coverage"].item()
    [axes] = zip_plots(done).figure.axes
    assert f"{coverage:.1%} cover" in axes.get_title("left") + axes.get_title()


@pytest.mark.parametrize("n", [10, 23, 100])
def test_a_zip_plots_band_misses_95_percent_just_where_the_table_is_marked(n):
    for count in range(n + 1):
        low, high = share_interval(count, n)
        assert (low, high) == pytest.approx(tuple(binomtest(count, n).proportion_ci()), abs=1e-9)
        assert (high < 0.95) == too_few(count, n, 0.95)


def test_the_nested_loop_keeps_other_estimands_apart_from_the_coefficients(tmp_path):
    estimands = "+scenario.estimands.unused=2", "+scenario.estimands.copy=-1"
    design = "scenario.beta=[-0.5]", *estimands, "replications=12", "grid={m:[20,40]}"
    figure = nested_loop(summary(compute(tmp_path, *design, f"methods=[{own('with_a_copy')}]"))).figure
    drawn = {axes.get_ylabel(): axes.lines[-1].get_ydata() for axes in figure.axes}
    assert drawn["Relative bias (%)"] == pytest.approx(0, abs=20)
    assert drawn["Bias,\ncopy"] == pytest.approx(0.5, abs=0.1)
    assert not any("unused" in title for title in drawn)


@pytest.mark.slow
def test_figure1_counts_the_wild_estimates_that_it_leaves_out_and_names_the_rounding(tmp_path):
    design = "scenario.beta=[-0.5]", "scenario.time_unit=7", "replications=40"
    figure, caption, _ = figure1(summary(compute(tmp_path, *design, f"methods=[{own('wild_at_times')}]")))
    wild = (simstudy.load(tmp_path)["estimate"] > 400).sum()
    assert f"leaves out {wild} of the errors; the furthest is 500." in caption
    assert np.ptp(figure.axes[0].get_ylim()) < 1
    assert "time_unit = 7" in figure.texts[0].get_text()


def test_figures_name_a_method_that_rests_on_a_few_fits(tmp_path):
    done = summary(
        compute(tmp_path, *SMALL, methods(Frail="sd:1,fails:0.8", Sound="sd:1"), "replications=15")
    )
    for draw in (figure1, nested_loop):
        assert "fewer than 10 fits of Frail in" in draw(done).caption


def test_a_zip_plots_tick_labels_stay_clear_of_the_next_panels(tmp_path):
    five = methods(**dict.fromkeys("ABCDE", "sd:0.1,shift:0.12"))
    figure = zip_plots(summary(compute(tmp_path, *SMALL, five, "replications=5"))).figure
    figure.draw_without_rendering()
    boxes = [each.get_window_extent() for axes in figure.axes for each in axes.get_xticklabels()]
    assert len(boxes) >= 10
    assert all(one.x1 < other.x0 for one, other in pairwise(boxes))
