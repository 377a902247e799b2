"""The power curve."""

import numpy as np

from simstudy.report.figures.figure_choices import MOST_METHODS
from simstudy.report.figures.sheet import LINE, Drawing, Sheet, colour_of, titled
from simstudy.report.text.power import FAILED_FITS, effect_of
from simstudy.summarise.power import LEVEL, Curve, power_curves
from simstudy.summarise.summary import Summary

_MOST_PANELS, _HEIGHT = 8, 2.3


def power(summary: Summary) -> Drawing:
    curves, panels = power_curves(summary), dict[str, list[Curve]]()
    everyone = list(dict.fromkeys(curve.method for curve in curves))
    methods, sheet = everyone[:MOST_METHODS], Sheet(summary)
    for curve in curves:
        if curve.method in methods:
            panels.setdefault(effect_of(summary, curves, curve), []).append(curve)
    for title, own in list(panels.items())[:_MOST_PANELS]:
        sheet.heading(title)
        sheet.depth += LINE
        left, right = sheet.panel(0.45, 4.2, _HEIGHT), sheet.panel(5.15, 1.9, _HEIGHT)
        sheet.depth += _HEIGHT + 0.45
        for curve in own:
            shade, size = colour_of(summary, curve.method), curve.size
            m = np.array([each.cell.scenario.m for each in curve.points])
            for axes, rates in (
                (left, [p.power for p in curve.points]),
                (right, [p.null for p in curve.points]),
            ):
                share, error = 100 * np.array([rate.share() for rate in rates]).T
                axes.errorbar(m, share, error, fmt="o", color=shade, markersize=3.5, linewidth=0.9)
            if np.isfinite(size.m):
                left.plot(size.curve[0], 100 * size.curve[1], color=shade, linewidth=1.1)
            if size.where == "within":
                ends = np.fmax(size.lower, m[0]), np.fmin(size.upper, m[-1])
                left.axvspan(*ends, color=shade, alpha=0.12, linewidth=0)
                left.vlines(size.m, 0, 100 * curve.target, shade, linewidth=0.8)
        for axes, name, line in ((left, "Power (%)", own[0].target), (right, "Type I error (%)", LEVEL)):
            axes.axhline(100 * line, color="0.3", linewidth=0.7, linestyle="--")
            axes.set_xlabel("Subjects, m")
            titled(axes, name)
        left.set_ylim(0, 102)
        right.set_ylim(0, max(right.get_ylim()[1], 10))
    sheet.legend(methods)
    caption = (
        "Power and type I error against m, with one Monte Carlo error either side. The curve is a probit "
        "in the square root of m, times the share of fits that converge. The upright line is where it "
        "reaches the dashed target, and the band is that size's 95% Monte Carlo interval, within the "
        f"simulated sizes. A method with no estimated size has no curve. {FAILED_FITS}"
    )
    if len(panels) > _MOST_PANELS:
        caption += f" The first {_MOST_PANELS} of the {len(panels)} designs are shown."
    return sheet.finish(caption, methods=len(everyone) - len(methods))
