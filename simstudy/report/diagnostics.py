"""The selection heat map, zip plots and the nested-loop plot."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from fmcure_core.shared import colour, new_figure, plain
from simstudy.fit.cell import Cell
from simstudy.fit.methods import label
from simstudy.generate.scenario import SUBMODELS
from simstudy.report.layout import featured, symbol
from simstudy.report.picks import MOST_METHODS, Drawing, finish, picks, selects, spread, wrapped
from simstudy.summarise.labels import heading
from simstudy.summarise.summary import Summary

_WIDE = 9.0
_MOST_ROWS = 200
_MOST_INTERVALS = 400
_MOST_FACTORS = 8


def heat_map(summary: Summary) -> Drawing:
    methods = ([name for name in summary.contents.methods if selects(name)] or summary.contents.methods)[
        :MOST_METHODS
    ]
    cells = spread(summary.cells, _MOST_ROWS)
    terms = sorted(
        {e[:2] for cell in cells for e in cell.scenario.truths if e.is_slope},
        key=lambda t: (t[0], int(t[1][1:])),
    )
    columns = min(len(methods), 2)
    rows = -(-len(methods) // columns)
    figure = new_figure(0.7 + rows * (0.7 + 0.15 * len(cells)), _WIDE)
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for index, (axes, method) in enumerate(zip(panels, methods, strict=False)):
        share, nonzero = np.full((2, len(cells), max(len(terms), 1)), np.nan)
        for y, cell in enumerate(cells):
            own = {(row["submodel"], row["term"]): row for row in summary.rows("estimates", cell, method)}
            for x, term in enumerate(terms):
                if term in own:
                    share[y, x], nonzero[y, x] = own[term]["selected"], own[term]["truth"] != 0
        image = axes.imshow(
            100 * share, vmin=0, vmax=100, cmap="cividis", aspect="auto", interpolation="none"
        )
        axes.plot(*np.nonzero(nonzero == 1)[::-1], "o", markersize=2.5, color="black", mec="white", mew=0.3)
        ticks = spread(range(len(terms)), 16)
        axes.set_xticks(ticks, [symbol(*terms[x]) for x in ticks], fontsize=7)
        names = [_row_label(summary, cell) for cell in cells] if index % columns == 0 else []
        axes.set_yticks(range(len(names)), names, fontsize=7)
        axes.set_title(wrapped(label(method), 45))
    for axes in panels[len(methods) :]:
        axes.remove()
    top = list(panels[:columns])
    figure.colorbar(
        image, ax=top, location="top", label="Selected (%)", shrink=0.4, aspect=30, fraction=0.3, pad=0.01
    )
    return finish(figure, summary, "How often each slope is selected. Dots mark the truly nonzero slopes.")


def _row_label(summary: Summary, cell: Cell) -> str:
    """A label cut short ends with the scenario's id, as what was cut may be all that tells it apart."""
    title = summary.labels.title(cell, brief=True)
    return plain(title if len(title) <= 70 else f"{title[:52].rpartition(', ')[0]} ... {cell.key}")


def zip_plots(summary: Summary) -> Drawing:
    cells, methods = picks(summary, "figure2", 2)
    methods = methods[:MOST_METHODS]
    # The first nonzero slope of each submodel, or the first estimand of the user's own.
    rows = [
        (cell, term)
        for cell in cells[:3]
        for term in {
            t[0]: t for t in sorted(featured([cell]), key=lambda t: t[1] == "Intercept")[::-1]
        }.values()
    ]
    rows.sort(key=lambda row: (cells.index(row[0]), row[1]))
    figure = new_figure(0.8 + 1.9 * len(rows), min(_WIDE, 2.0 + 2.0 * len(methods)))
    panels = figure.subplots(len(rows), len(methods), squeeze=False, sharex="row", sharey=True)
    for line, (cell, term) in zip(panels, rows, strict=True):
        for axes, method in zip(line, methods, strict=True):
            coverage = _zip(axes, summary, cell, term, method)
            axes.set_title(f"{wrapped(label(method), 130 // max(len(methods), 5))}\n{coverage}", fontsize=7)
            axes.tick_params(labelsize=7)
        line[0].set_ylabel(
            wrapped(f"{symbol(*term)}: {summary.labels.title(cell, brief=True)}", 30), fontsize=7
        )
    handles = [
        Line2D([], [], color=colour(index), label=name) for index, name in enumerate(("Covers", "Misses"))
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=2)
    caption = (
        "Zip plots: each replication's 95% interval, "
        "ranked by how far the truth (vertical line) lies from its "
        "centre. With exact coverage the misses begin at the dashed 95th centile."
    )
    return finish(figure, summary, caption, cells[:3])


def _zip(axes: Any, summary: Summary, cell: Cell, term: tuple[str, str], method: str) -> str:
    place, truth = next((place, e.truth) for place, e in enumerate(cell.scenario.truths) if e[:2] == term)
    fits = summary.contents.fits[cell.key].get(method)
    ends = np.array([fits.values[end][:, place] for end in ("lower", "upper")]) if fits else np.empty((2, 0))
    lower, upper = ends[:, np.isfinite(ends).all(axis=0)]
    if not len(lower):
        return "no intervals"
    distance = np.abs(lower + upper - 2 * truth) / np.maximum(upper - lower, 1e-100)
    shown = np.array(spread(np.argsort(distance, kind="stable").tolist(), _MOST_INTERVALS))
    misses = (truth < lower) | (upper < truth)
    centile = 100 * (np.arange(len(shown)) + 0.5) / len(shown)
    shades = [colour(int(miss)) for miss in misses[shown]]
    axes.hlines(centile, lower[shown], upper[shown], shades, linewidth=np.clip(90 / len(shown), 0.3, 2))
    # A dropped term's interval is the point zero.
    point = lower[shown] == upper[shown]
    axes.plot(lower[shown][point], centile[point], ".", color=colour(int(truth != 0)), markersize=2)
    axes.axvline(truth, color="black", linewidth=0.7)
    axes.axhline(95, color="0.3", linewidth=0.6, linestyle="--")
    return f"{1 - misses.mean():.1%} cover"


def nested_loop(summary: Summary) -> Drawing:
    cells, methods, factors = (
        summary.cells,
        summary.contents.methods[:MOST_METHODS],
        summary.labels.varying[:_MOST_FACTORS],
    )
    estimates, selection = summary.tables["estimates"], summary.tables["selection"]
    nonzero = estimates[(estimates["truth"] != 0) & (estimates["submodel"] != "frailty")]
    series = {f"MSE, {name}": (selection[selection["submodel"] == name], "mse", 1, 0) for name in SUBMODELS}
    series |= {
        "Relative bias (%)": (nonzero, "relative_bias", 100, 0),
        "Coverage (%)": (nonzero, "coverage", 100, 95),
    }
    heights = [1.5] * len(series) + [0.2 + 0.5 * len(factors)] * bool(factors)
    figure = new_figure(0.7 + sum(heights), _WIDE)
    panels, edges = (
        figure.subplots(len(heights), sharex=True, height_ratios=heights),
        np.arange(len(cells) + 1),
    )
    for axes, (title, (table, measure, scale, ideal)) in zip(panels, series.items(), strict=False):
        means = (scale * table.groupby(["scenario", "method"])[measure].mean()).to_dict()
        axes.axhline(ideal, color="0.5", linewidth=0.7, linestyle=":")
        for index, method in enumerate(methods):
            values = [means.get((cell.key, method), np.nan) for cell in cells]
            look = {"color": colour(index), "linestyle": "--" if index // 3 % 2 else "-", "linewidth": 1.1}
            axes.step(edges, [*values, values[-1]], where="post", label=wrapped(label(method), 30), **look)
        axes.set(ylabel=title, xticks=[], xlim=(0, len(cells)))
    for row, name in enumerate(factors):
        values = [summary.labels.value(cell, name) for cell in cells]
        levels = sorted(dict.fromkeys(values), key=_as_number)
        steps = np.array([levels.index(value) for value in [*values, values[-1]]]) / max(len(levels) - 1, 1)
        panels[-1].step(edges, 0.45 * steps - row, where="post", color="0.3", linewidth=0.8)
        panels[-1].text(0, 0.53 - row, plain(f" {heading(name)}: {', '.join(levels)}"[:140]), fontsize=7.5)
    if factors:
        panels[-1].set_ylim(0.9 - len(factors), 0.9)
        panels[-1].set_axis_off()
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=min(len(methods), 4)
    )
    caption = (
        "Nested-loop plot: every scenario side by side, with the settings that vary stepping through their "
        "values underneath. Bias and coverage are means over the nonzero coefficients."
    )
    if others := summary.labels.varying[_MOST_FACTORS:]:
        caption += f" These vary too, and are not drawn: {', '.join(map(heading, others))}."
    return finish(figure, summary, caption)


def _as_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.inf
