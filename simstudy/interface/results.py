"""A study's folder, as tables and figures for Python and Jupyter."""

from collections.abc import Sequence
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from fmcure_core.shared import require_choice, styled
from simstudy.config.measures import checked_layout
from simstudy.report.figures.files import FIGURES
from simstudy.report.text.findings import Findings
from simstudy.report.text.methods import methods_paragraph
from simstudy.store.contents import read
from simstudy.store.folder import Store
from simstudy.summarise.labels import counted
from simstudy.summarise.own_tables import own_table
from simstudy.summarise.power import power_curves, power_frames
from simstudy.summarise.summary import Summary
from simstudy.summarise.tidy import tidy_parts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS_SHOWN = 40


class Results:
    """What a study's folder holds. `run_study` returns one.

    Args:
        out: The folder that the study was run with as `out`.

    Example:
        After `simstudy replications=2`:

        >>> simstudy.Results("results/default").failures["planned"].tolist()
        [2, 2, 2]
    """

    def __init__(self, out: str | PathLike[str]) -> None:
        self.out = Path(out).expanduser()
        self._summary = Summary(read(Store(self.out)))

    @property
    def estimates(self) -> pd.DataFrame:
        """Each term's bias, coverage and the like, as in tables/estimates.csv."""
        return self._summary.tables["estimates"].copy()

    @property
    def selection(self) -> pd.DataFrame:
        """Each submodel's Correct, Incorrect and MSE, as in tables/selection.csv."""
        return self._summary.tables["selection"].copy()

    @property
    def measures(self) -> pd.DataFrame:
        """The measures that the study asked for, as in tables/measures.csv."""
        return self._summary.tables["measures"].copy()

    @property
    def failures(self) -> pd.DataFrame:
        """The fits by status, as in tables/failures.csv."""
        return self._summary.tables["failures"].copy()

    @property
    def warnings(self) -> pd.DataFrame:
        """Each warning and how many fits gave it, as in tables/warnings.csv."""
        return self._summary.tables["warnings"].copy()

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every tidy table by its file's name, with the paired differences and any power."""
        frames = self._summary.tables | power_frames(self._summary, power_curves(self._summary))
        return {name: frame.copy() for name, frame in frames.items()}

    @property
    def replications(self) -> pd.DataFrame:
        """Every fit's estimates, as `simstudy.load` gives them."""
        return pd.concat(tidy_parts(self._summary.contents), ignore_index=True)

    @property
    def findings(self) -> list[str]:
        """The report's first sentences: what is beyond Monte Carlo error."""
        return Findings(self._summary, power_curves(self._summary)).sentences

    @property
    def methods_text(self) -> str:
        """The design as a paragraph for a paper, as in methods.txt."""
        return methods_paragraph(self._summary)

    def table(
        self, rows: Sequence[str] = (), terms: Sequence[str] = (), measures: Sequence[str] = ()
    ) -> pd.DataFrame:
        """Lays out the results, as an entry of `tables` does.

        Args:
            rows: The settings that lead, and "method". Any other that varies is added, so nothing is
                averaged.
            terms: Such as "latency.arm". By default, all that were estimated.
            measures: Columns of `estimates` or `selection`, or the study's own measures. By default bias,
                ese, rmse, coverage and rejection.

        Returns:
            A row for each scenario, method and term, with each measure beside its Monte Carlo error.

        Example:
            >>> list(simstudy.Results("results/default").table(["method"], ["latency.x1"], ["bias"]))
            ['method', 'term', 'truth', 'bias', 'bias_mcse', 'n', 'failed']
        """
        given, contents = {"rows": rows, "terms": terms, "measures": measures}, self._summary.contents
        return own_table(self._summary, **checked_layout("", given, contents.cells, list(contents.measures)))

    def figure(self, name: str = "figure1") -> "Figure":
        """Draws one of the report's figures.

        Args:
            name: "figure1" (errors of the estimates), "figure2" (selection), "heat_map", "zip_plots",
                "nested_loop" or, in a power study, "power".

        Returns:
            A Matplotlib figure, which a notebook shows.

        Example:
            >>> simstudy.Results("results/default").figure().savefig("errors.png")
        """
        require_choice(
            "name", name, [each for each in FIGURES if each != "power" or power_curves(self._summary)]
        )
        with styled():
            return FIGURES[name][0](self._summary).figure

    def _heading(self) -> str:
        contents = self._summary.contents
        sizes = (
            counted(len(contents.cells), "scenario"),
            counted(len(contents.methods), "method"),
            counted(contents.count("done"), "fit"),
        )
        return f"The study in {self.out}: {', '.join(sizes)}. {self._summary.partial}".strip()

    def __repr__(self) -> str:
        return "\n".join([self._heading(), *self.findings])

    def _repr_html_(self) -> str:
        table = self.table()
        table = table.loc[:, ~table.columns.str.endswith("_mcse")]
        findings = "".join(f"<li>{escape(each)}</li>" for each in self.findings)
        html = table.to_html(index=False, na_rep="", float_format="{:.3f}".format, max_rows=_MOST_ROWS_SHOWN)
        return f"<p><b>{escape(self._heading())}</b></p><ul>{findings}</ul>{html}"
