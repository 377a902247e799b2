"""The paper's Figures 1 and 2, for any study."""

from typing import Any

import numpy as np
from matplotlib.patches import Patch

from fmcure_core.shared import PENALTIES, colour, new_figure
from simstudy.fit.cell import Cell
from simstudy.fit.methods import BUILT_IN, label
from simstudy.generate.scenario import SUBMODELS
from simstudy.report.layout import featured, symbol
from simstudy.report.picks import MOST_METHODS, Drawing, finish, picks, selects, spread, wrapped
from simstudy.summarise.summary import Summary

_PENALIZED = {"reml": "penREML", "ml": "penML", "marginal": "Penalized marginal"}


def _offsets(count: int) -> tuple[np.ndarray, float]:
    """Where each of a group's boxes or bars stands, and how wide it is."""
    width = 0.8 / count
    return width * (np.arange(count) - (count - 1) / 2), width


def _title(summary: Summary, cell: Cell) -> str:
    share = summary.censored[cell.key]
    return summary.labels.title(cell) + ("" if np.isnan(share) else f"; {share:.0%} censored")


def _legend(figure: Any, names: list[str]) -> None:
    handles = [Patch(facecolor=colour(index), label=wrapped(name, 30)) for index, name in enumerate(names)]
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(names), 4))


def figure1(summary: Summary) -> Drawing:
    cells, methods = picks(summary, "figure1", 4)
    methods, terms = methods[:MOST_METHODS], spread(featured(cells), 12)
    figure = new_figure(0.6 + 2.3 * len(cells))
    offsets, width = _offsets(len(methods))
    for axes, cell in zip(figure.subplots(len(cells), squeeze=False, sharey=True)[:, 0], cells, strict=True):
        axes.axhline(0, color="0.5", linewidth=0.7, zorder=0)
        places = {each[:2]: (place, each.truth) for place, each in enumerate(cell.scenario.truths)}
        for index, method in enumerate(methods):
            if (fits := summary.contents.fits[cell.key].get(method)) is None:
                continue
            errors = {
                x: fits.values["estimate"][:, places[t][0]] - places[t][1]
                for x, t in enumerate(terms)
                if t in places
            }
            errors = {
                x: values[~np.isnan(values)] for x, values in errors.items() if not np.isnan(values).all()
            }
            if errors:
                _boxes(axes, list(errors.values()), offsets[index] + list(errors), 0.8 * width, colour(index))
        axes.set_xticks(range(len(terms)), [wrapped(symbol(*term), 14) for term in terms])
        axes.set(xlim=(-0.6, len(terms) - 0.4), ylabel="Estimate minus truth")
        axes.set_title(wrapped(_title(summary, cell), 100))
    _legend(figure, [label(method) for method in methods])
    caption = (
        "Bias of the nonzero coefficients. Boxes span the quartiles, "
        "and whiskers reach at most 1.5 times further."
    )
    return finish(figure, summary, caption, cells)


def _boxes(axes: Any, samples: list[np.ndarray], positions: np.ndarray, width: float, shade: str) -> None:
    line = {"color": "black", "linewidth": 0.6}
    axes.boxplot(
        samples,
        positions=positions,
        widths=width,
        patch_artist=True,
        manage_ticks=False,
        showcaps=False,
        boxprops={"facecolor": shade, "linewidth": 0.6},
        whiskerprops=line,
        medianprops=line | {"linewidth": 1.0},
        flierprops={"marker": ".", "markersize": 2.5, "markeredgewidth": 0, "markerfacecolor": shade},
    )


def figure2(summary: Summary) -> Drawing:
    cells, methods = picks(summary, "figure2", 2)
    # A row per penalty sets the estimators against each other. Users' methods share one more.
    rows: dict[str, dict[str, str]] = {}
    for method in [name for name in methods if selects(name)] or methods:
        if (own := BUILT_IN.get(method)) and own.penalty and own.needs_full_fit:
            rows.setdefault(PENALTIES[own.penalty].label, {})[method] = _PENALIZED[own.estimator]
        elif len(rows.setdefault("", {})) < MOST_METHODS - len(_PENALIZED):
            rows[""][method] = label(method)
    names = list(dict.fromkeys(name for row in rows.values() for name in row.values()))
    figure = new_figure(0.6 + 2.1 * len(cells) * len(rows))
    panels = iter(figure.subplots(len(cells) * len(rows), 2, squeeze=False, sharey=True))
    for cell in cells:
        for penalty, row in rows.items():
            for axes, submodel in zip(next(panels), SUBMODELS, strict=True):
                offsets, width = _offsets(len(row))
                for offset, (method, name) in zip(offsets, row.items(), strict=True):
                    own = [
                        r
                        for r in summary.rows("estimates", cell, method)
                        if r["submodel"] == submodel and r["term"] != "Intercept"
                    ]
                    share, error = (
                        100 * np.array([r[key] for r in own]) for key in ("selected", "selected_mcse")
                    )
                    bars = {"color": colour(names.index(name)), "error_kw": {"linewidth": 0.6}}
                    axes.bar(np.arange(len(own)) + offset, share, width, yerr=error, **bars)
                slopes = [
                    each for each in cell.scenario.truths if each.is_slope and each.submodel == submodel
                ]
                ticks = spread(range(len(slopes)), 12)
                axes.set_xticks(ticks, [symbol(*slopes[x][:2]) + "*" * bool(slopes[x].truth) for x in ticks])
                axes.set(ylim=(0, 105), ylabel="Selected (%)" if submodel == SUBMODELS[0] else "")
                axes.set_xlabel("* truly nonzero", loc="right", fontsize=7)
                title = f"{penalty}, {submodel}" if penalty else submodel.capitalize()
                axes.set_title(f"{title}\n{wrapped(_title(summary, cell), 50)}")
    _legend(figure, names)
    caption = (
        "How often each slope is selected, with one Monte Carlo error either side. "
        "A star marks a truly nonzero slope."
    )
    return finish(figure, summary, caption, cells)
