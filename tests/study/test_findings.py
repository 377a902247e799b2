"""What a report says, on methods whose faults are known by construction."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest, norm

import simstudy
from simstudy.cli.main import main
from simstudy.report.findings import Findings
from simstudy.report.nested_loop import nested_loop
from simstudy.report.paper_figures import figure1
from simstudy.report.power import power_table, size_in_words
from simstudy.report.rows import poor
from simstudy.report.zip_plots import zip_plots
from simstudy.summarise.evidence import is_biased, share_interval, too_few
from simstudy.summarise.power import power_curves
from simstudy.summarise.sample_size import smallest_size
from tests.helpers import invoke
from tests.study.running import SMALL, compute, own, studies, summary


def methods(**options):
    entries = (
        f"{{name:{name},callable:{own('near_truth')},options:{{{each}}}}}" for name, each in options.items()
    )
    return f"methods=[{','.join(entries)}]"


def test_the_findings_name_the_best_the_biased_the_narrow_and_the_failed(tmp_path):
    named = methods(
        Sharp="sd:0.1", Off="sd:0.3,shift:0.3", Narrow="sd:0.3,claimed:0.1", Frail="sd:0.3,fails:0.3"
    )
    compute(tmp_path, *SMALL, named, "replications=100")
    printed, page = invoke(main, "report", tmp_path).stdout, (tmp_path / "report.html").read_text()
    failed = simstudy.load(tmp_path).query("status == 'error'")["replication"].nunique()
    for words in (
        "Lowest MSE: in latency, Sharp.",
        "by Narrow.",
        "by Off.",
        f"{failed} of the 400 fits failed, most often Frail",
    ):
        assert words in printed
        assert words in page[: page.index('id="design"')]
    assert 'class="best"' in page[page.index('id="selection"') : page.index('id="estimation"')]
    assert 'class="poor"' in page[page.index('id="coverage"') : page.index('id="failures"')]


def test_equal_methods_have_no_winner(tmp_path):
    compute(tmp_path, *SMALL, methods(One="sd:0.1", Two="sd:0.1"), "replications=30")
    assert "Lowest MSE: no method is clearly ahead" in invoke(main, "report", tmp_path).stdout


def test_methods_are_ranked_when_they_estimate_only_zero_slopes(tmp_path):
    compute(
        tmp_path, *SMALL[:2], "scenario.beta=[0,0]", methods(Sharp="sd:0.1", Blunt="sd:1"), "replications=12"
    )
    said = " ".join(Findings(summary(tmp_path), []).sentences)
    assert "Lowest MSE: in latency, Sharp." in said
    assert "Nothing is judged" not in said


def test_a_share_is_too_low_by_the_exact_test():
    # Of 100 at 95%, 89 or fewer has the chance 0.0115, and 90 or fewer 0.0282.
    assert [too_few(count, 100, 0.95) for count in (89, 90)] == [True, False]
    assert not too_few(0, 9, 0.95)


def test_many_zero_slopes_share_a_row(tmp_path):
    compute(tmp_path, *SMALL, "scenario.noise=60", methods(A="sd:0.1"), "replications=5")
    rows = summary(tmp_path).tables["estimates"].query("submodel == 'latency'").set_index("term")
    zeros = simstudy.load(tmp_path).query("submodel == 'latency' and truth == 0")
    assert list(rows.index) == ["x1", "zero slopes (pooled)"]
    assert rows["term_mse"].iloc[1] == pytest.approx((zeros["estimate"] ** 2).mean())


def test_a_fit_with_no_p_value_has_failed_to_test(tmp_path):
    compute(tmp_path, "study=power", "grid={m:[20]}", "replications=30", methods(Mute="sd:0.01,mute:0.3"))
    assert "gave no p-value" in invoke(main, "report", tmp_path).stdout
    [row] = pd.read_csv(tmp_path / "tables/power.csv").itertuples()
    assert (
        row.failed == simstudy.load(tmp_path).query("submodel == 'latency' and truth != 0")["se"].isna().sum()
    )
    assert (row.power_converged, row.power) == pytest.approx((1, 1 - row.failed / 30))


@pytest.mark.slow
def test_a_failed_fit_does_not_reject(tmp_path):
    settings = "study=power", "grid={m:[20,40]}", "replications=60", methods(Frail="sd:0.01,fails:0.3")
    invoke(main, "report", compute(tmp_path, *settings))
    power = pd.read_csv(tmp_path / "tables/power.csv")
    assert (power["failed"] > 0).all()
    np.testing.assert_allclose(power["power"], 1 - power["failed"] / 60)
    assert (power["power_converged"] == 1).all()
    null = simstudy.load(tmp_path).query("submodel == 'latency' and truth == 0")
    np.testing.assert_allclose(power["type1"], (null["p_value"] < 0.05).groupby(null["m"]).mean())
    assert (tmp_path / "figures/power.pdf").read_bytes().startswith(b"%PDF")
    assert "A failed fit counts as not rejecting" in (tmp_path / "report.html").read_text()


def test_the_interval_of_the_smallest_size_covers_it():
    m, n, rng = np.array([100.0, 200, 400, 800]), np.full(4, 400.0), np.random.default_rng(0)
    power, truth = norm.cdf(0.16 * np.sqrt(m) - 1.96), ((1.96 + norm.ppf(0.8)) / 0.16) ** 2
    assert smallest_size(m, n * power, n, 0.8).m == pytest.approx(truth, abs=1)
    found = [smallest_size(m, rng.binomial(400, power).astype(float), n, 0.8) for _ in range(60)]
    assert sum(each.lower <= truth <= each.upper for each in found) >= 52
    assert np.median([each.upper - each.lower for each in found]) < 0.25 * truth


@pytest.mark.parametrize(("rejected", "where"), [([5, 8], "above"), ([99, 100], "below")])
def test_a_size_outside_the_grid_is_called_so(rejected, where):
    found = smallest_size(np.array([100.0, 200]), np.array(rejected, float), np.full(2, 100.0), 0.8)
    assert found.where == where


@pytest.mark.slow
def test_power_agrees_with_schoenfelds_formula(tmp_path):
    """Two equal arms, no cure, no frailty and hardly any censoring, so that m is the number of events."""
    design = "scenario.alpha=[30]", "scenario.frailty=none", "scenario.max_gaps=1", "replications=1000"
    compute(tmp_path, "study=power", *design, "grid={m:[100,200,300]}", f"methods=[{own('cox')}]")
    [curve] = power_curves(summary(tmp_path))
    for cell, power, null in curve.points:
        expected = norm.cdf(0.4 * np.sqrt(cell.scenario.m / 4) - 1.96)
        assert power.share()[0] == pytest.approx(expected, abs=3 * power.share()[1])
        assert null.share()[0] == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / 1000))
    assert curve.size.m == pytest.approx(4 * ((1.96 + norm.ppf(0.8)) / 0.4) ** 2, rel=0.08)
    print([(p.power.share(), p.null.share()) for p in curve.points], curve.size)


def test_one_informative_size_bounds_the_sample_size_and_no_more():
    found = smallest_size(np.array([100.0, 1000]), np.array([203.0, 400]), np.full(2, 400.0), 0.8)
    assert np.isnan(found.m)
    assert found.lower < 200 < found.upper


@pytest.mark.slow
def test_fits_that_all_failed_vouch_for_nothing(tmp_path):
    named = methods(Dead="sd:1,fails:1", Fine="sd:1")
    power = invoke(
        main, "report", compute(tmp_path / "a", "study=power", "grid={m:[20]}", "replications=12", named)
    )
    assert power.stdout.count("The type I error cannot be judged") == 1
    plain = invoke(main, "report", compute(tmp_path / "b", *SMALL, "replications=12", named))
    assert "converged fits: Dead in 1 scenario." in plain.stdout


def test_many_terms_share_the_chance_of_a_false_alarm():
    row = {"bias": 0.17, "bias_mcse": 0.07, "n": 200, "ese": 1.0}
    assert [is_biased(row | {"tests": count}) for count in (1, 8)] == [True, False]


@pytest.mark.parametrize(
    ("power", "between"),
    [
        ([40, 69, 95, 100, 0], (100, 200)),
        ([42.5, 70, 92.5, 97.5, 79], (100, 200)),
        ([34, 59, 79, 84, 83], (200, 400)),
    ],
)
def test_failures_at_large_sizes_do_not_hide_the_first_crossing(power, between):
    found = smallest_size(50 * 2.0 ** np.arange(5), 4.0 * np.array(power), np.full(5, 400.0), 0.8)
    assert between[0] < found.m < between[1]
    assert 100 <= found.lower < found.m


@pytest.mark.parametrize("are_failures", [False, True])
@pytest.mark.parametrize(
    ("rejected", "expected"),
    [
        ([160, 270, 280, 0], ("above", 800, np.nan)),
        ([370, 218, 98, 50], ("below", np.nan, 100)),
    ],
)
def test_falling_power_is_not_extrapolated(rejected, expected, are_failures):
    m, rejected = 100 * 2.0 ** np.arange(4), np.array(rejected, float)
    found = smallest_size(m, rejected, np.full(4, 400.0), 0.8, (400 - rejected) * are_failures)
    assert (found.where, found.m, found.lower, found.upper) == pytest.approx(
        (expected[0], np.nan, *expected[1:]), nan_ok=True
    )


@pytest.mark.parametrize("sizes", [(100, 400), (50, 100, 200, 400)])
def test_a_share_of_failures_is_a_ceiling_and_no_shallow_slope(sizes):
    m, n, truth = (
        np.array(sizes, float),
        np.full(len(sizes), 4000.0),
        ((1.96 + norm.ppf(0.8 / 0.92)) / 0.25) ** 2,
    )
    found = smallest_size(m, 0.92 * n * norm.cdf(0.25 * np.sqrt(m) - 1.96), n, 0.8, 0.08 * n)
    assert found.m == pytest.approx(truth, abs=1)
    assert found.lower < truth < found.upper


def test_the_interval_where_failures_alone_decide_the_size():
    """Every converged fit rejects, so the limits are where the share that converges is 1.96 errors off."""
    m, n, failed = np.array([100.0, 200, 400]), np.full(3, 2000.0), np.array([633.0, 300, 66])
    found, angles = smallest_size(m, n - failed, n, 0.8, failed), np.arcsin(np.sqrt(failed / n))
    ends = np.arcsin(np.sqrt(0.2)) + np.array([1.96, -1.96]) / (2 * np.sqrt(2000))
    expected = np.exp(np.interp(-ends, -angles, np.log(m)))
    assert [found.lower, found.upper] == pytest.approx(expected, abs=1.5)


def test_a_size_that_has_barely_begun_decides_nothing(tmp_path):
    study = tmp_path, "study=power"
    [before] = power_curves(
        summary(compute(*study, "grid={m:[20,40]}", "replications=30", methods(A="sd:0.15")))
    )
    [after] = power_curves(
        summary(compute(*study, "grid={m:[10,80]}", "replications=3", methods(A="sd:0.15")))
    )
    assert len(after.points) == 4
    assert (
        size_in_words(after) == f"{size_in_words(before)} Sizes with fewer than 10 fits take no part in this."
    )


def test_rho_is_not_judged_where_there_is_no_frailty(tmp_path):
    design = "scenario.frailty=ar1", "scenario.rho=0.5", "grid={theta:[0,0.5]}", "replications=3"
    compute(tmp_path, *design, "scenario.m=100", "methods=[reml_oracle]")
    rho = summary(tmp_path).tables["estimates"].query("term == 'rho'").set_index("theta")
    assert rho.loc[0, "n"] > 0
    assert rho["bias"].isna().to_dict() == {0: True, 0.5: False}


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


def test_a_twin_does_not_inherit_the_truths_of_other_estimands(tmp_path):
    design = "study=power", "scenario.beta=[-0.4]", "+scenario.estimands.copy=-0.4", "replications=12"
    done = summary(compute(tmp_path, *design, "grid={m:[20,40]}", f"methods=[{own('with_a_copy')}]"))
    copies = done.tables["estimates"].query("term == 'copy'").set_index("beta")
    assert copies.loc["[-0.4]", "bias"].abs().max() < 0.1
    assert copies.loc["[0]", ["truth", "bias", "coverage"]].isna().all(axis=None)
    assert copies.loc["[0]", "mean"].abs().max() < 0.1
    [curve] = power_curves(done)
    assert [point.null.n for point in curve.points] == [12, 12]
    [listed] = studies(
        "power.target=0.8", "scenarios=[{beta:[1],estimands:{a:1}},{beta:[0],estimands:{a:0}}]"
    )
    assert [cell.scenario.estimands for cell in listed.plan.cells.values()] == [{"a": 1}, {"a": 0}]


def test_the_nested_loop_keeps_other_estimands_apart_from_the_coefficients(tmp_path):
    estimands = "+scenario.estimands.unused=2", "+scenario.estimands.copy=-1"
    design = "scenario.beta=[-0.5]", *estimands, "replications=12", "grid={m:[20,40]}"
    figure = nested_loop(summary(compute(tmp_path, *design, f"methods=[{own('with_a_copy')}]"))).figure
    drawn = {axes.get_ylabel(): axes.lines[-1].get_ydata() for axes in figure.axes}
    assert drawn["Relative bias (%)"] == pytest.approx(0, abs=20)
    assert drawn["Bias,\ncopy"] == pytest.approx(0.5, abs=0.1)
    assert not any("unused" in title for title in drawn)


def test_figure1_counts_the_wild_estimates_that_it_leaves_out_and_names_the_rounding(tmp_path):
    design = "scenario.beta=[-0.5]", "scenario.time_unit=7", "replications=40"
    figure, caption, _ = figure1(summary(compute(tmp_path, *design, f"methods=[{own('wild_at_times')}]")))
    wild = (simstudy.load(tmp_path)["estimate"] > 400).sum()
    assert f"leaves out {wild} of the errors; the furthest is 500." in caption
    assert np.ptp(figure.axes[0].get_ylim()) < 1
    assert "time_unit = 7" in figure.texts[0].get_text()


def test_the_findings_name_a_column_that_gave_way_to_walds_value(tmp_path):
    done = summary(
        compute(tmp_path, *SMALL, f"methods=[{own('with_own_p')},{own('wild_at_times')}]", "replications=2")
    )
    [remark] = [each for each in Findings(done, []).sentences if "Wald" in each]
    assert (
        "with_own_p, Wald's values stand in for lower, upper, p_value. These columns are ignored: p."
        in remark
    )
    assert done.contents.count("dropped_rows") == 0


def test_figures_name_a_method_that_rests_on_a_few_fits(tmp_path):
    done = summary(
        compute(tmp_path, *SMALL, methods(Frail="sd:1,fails:0.8", Sound="sd:1"), "replications=15")
    )
    for draw in (figure1, nested_loop):
        assert "fewer than 10 fits of Frail in" in draw(done).caption


def test_a_liberal_test_is_marked_on_the_share_that_was_judged(tmp_path):
    method = methods(liberal="sd:0.3,claimed:0.1,fails:0.75")
    done = summary(compute(tmp_path, "study=power", "grid={m:[20]}", "replications=80", method))
    *_, of_all, converged, _, _ = power_table(done, power_curves(done)).rows[1]
    assert (type(of_all), type(converged)) == (str, type(poor("", True)))


def test_power_that_failures_cap_is_not_promised_at_a_larger_size(tmp_path):
    out = compute(
        tmp_path, "study=power", "grid={m:[20,40]}", "replications=40", methods(A="sd:0.01,fails:0.6")
    )
    printed = " ".join(invoke(main, "report", out).stdout.split())
    assert "No size up to 40 reaches 80% power. At that size" in printed
    assert "of the fits fail, which alone rules it out" in printed


@pytest.mark.parametrize("are_failures", [False, True])
def test_a_size_that_nearly_reaches_the_target_is_not_ruled_out(are_failures):
    m, rejected = np.array([100.0, 200, 400]), np.array([100.0, 316, 250])
    assert smallest_size(m, rejected, np.full(3, 400.0), 0.8, (400 - rejected) * are_failures).lower <= 200


def test_a_rival_with_too_few_fits_blocks_no_winner(tmp_path):
    out = compute(tmp_path, "replications=30", methods(Good="sd:0.1", Poor="sd:1", Rare="sd:1,fails:0.85"))
    printed = " ".join(invoke(main, "report", out).stdout.split())
    assert "in latency, Good" in printed
    assert "ranked on fewer than 10 converged fits: Rare" in printed
