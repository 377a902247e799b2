"""The profile likelihood of the cure fraction, as a figure."""

from typing import TYPE_CHECKING

from fmcure_core.api.fit import Fit, cure_profile_of
from fmcure_core.output.style import colour, new_figure, styled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_cure_profile(fit: Fit, level: float = 0.95) -> "Figure":
    """Draws the profile log-likelihood of the mean cure fraction, with the interval that it gives.

    A curve that stays above the dashed line down to zero says that the data does not show that anyone is
    cured.

    Args:
        fit: An unpenalized marginal fit with cure.
        level: Of the interval. The shaded one is also widened for the sampling of covariates.

    Returns:
        A Matplotlib figure.

    Example:
        >>> figure = fm.plot_cure_profile(fit)
    """
    profile = cure_profile_of(fit)
    (lower, upper), cutoff, curve = profile.interval(level), profile.cutoff(level), profile.curve()
    with styled():
        axes = (figure := new_figure(3.0, 4.6)).subplots()
        axes.axvspan(100 * lower, 100 * upper, color=colour(0), alpha=0.12, linewidth=0)
        axes.plot(100 * curve["cure_fraction"], curve["log_likelihood"], color=colour(0))
        axes.axhline(-cutoff, color="0.3", linestyle="--", linewidth=0.8)
        axes.axvline(100 * profile.estimate, color=colour(1), linewidth=0.9)
        title = f"Cured: {profile.estimate:.1%} ({100 * level:g}% interval {lower:.1%} to {upper:.1%})"
        axes.set(xlabel="Mean cure fraction (%)", ylabel="Log-likelihood below its top", title=title)
        axes.set(xlim=(0, None), ylim=(-3 * cutoff, 0.15 * cutoff))
    return figure
