"""One table as plain text, Markdown and LaTeX, and CSV for spreadsheets. Users' text stays text in each."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape
from itertools import groupby, pairwise

import pandas as pd

_GREEK = {"\N{GREEK SMALL LETTER ALPHA}": "alpha", "β": "beta", "θ": "theta", "κ": "kappa"}
_GREEK["\N{GREEK SMALL LETTER RHO}"] = "rho"
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {letter: f"$\\{name}$" for letter, name in _GREEK.items()}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "`": r"\textasciigrave{}", '"': "''"}
    # After a line break these would be read as its arguments.
    | {"[": "{[}", "]": "{]}", "*": "{*}"}
)
#: About what a line of 8-point type holds between one-inch margins. On a narrower page the table shrinks.
_PAGE_CHARACTERS = 110
_SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉"


def subscript(index: int) -> str:
    return "".join(_SUBSCRIPTS[int(digit)] for digit in str(index))


def number(value: float, decimals: int = 3) -> str:
    """Fixed decimals where they show the value, else significant digits."""
    if math.isnan(value):
        return ""
    if value == 0 or 0.5 * 10**-decimals <= abs(value) < 1e5:
        return f"{value + 0.0:.{decimals}f}"
    return f"{value:.2g}"


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def latex_text(text: str) -> str:
    escaped = " ".join(text.split()).translate(_LATEX)
    escaped = re.sub(
        f"[{_SUBSCRIPTS}]+", lambda m: f"$_{{{''.join(str(_SUBSCRIPTS.index(c)) for c in m[0])}}}$", escaped
    )
    escaped = re.sub(r"(?<![\w-])-(?=\d)", "$-$", escaped)
    return re.sub(r"-(?=-)", "-{}", escaped).replace("$$", "${}$")


def markdown_text(text: str) -> str:
    entities = " ".join(text.split()).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_|\[\]$~])", r"\\\1", entities)


def csv_text(frame: pd.DataFrame, header: bool = True) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def defuse(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value

    safe = frame.rename(columns=defuse)
    for name, values in safe.items():
        if values.dtype.kind == "O":
            safe[name] = values.astype(object).map(defuse)
    return safe.to_csv(header=header, index=False, lineterminator="\n")


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    #: A bare string is the heading of a section.
    rows: Sequence[Sequence[str] | str]
    #: One entry per column; runs of the same text span their columns above the header.
    groups: Sequence[str] = ()
    caption: str = ""
    notes: Sequence[str] = ()
    #: How many columns on the left are labels.
    labels: int = 1
    #: LaTeX refers to it as tab:name.
    name: str = ""

    @property
    def spans(self) -> list[tuple[str, int]]:
        return [(text, len(list(run))) for text, run in groupby(self.groups)]

    def text(self) -> str:
        cells = [self.header, *(row for row in self.rows if not isinstance(row, str))]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]

        def line(row: Sequence[str]) -> str:
            sized = zip(row, widths, strict=True)
            return "  ".join(c.ljust(w) if i < self.labels else c.rjust(w) for i, (c, w) in enumerate(sized))

        above, first = [], 0
        for text, count in self.spans:
            width = sum(widths[first : first + count]) + 2 * (count - 1)
            above.append(f" {text} ".center(width, "-") if text else " " * width)
            first += count
        body = [row if isinstance(row, str) else line(row) for row in self.rows]
        lines = [self.caption, "  ".join(above), line(self.header), *body, *self.notes]
        return "".join(f"{text.rstrip()}\n" for text in lines if text)

    def markdown(self) -> str:
        def line(row: Sequence[str]) -> str:
            return "| " + " | ".join(row) + " |"

        groups = self.groups or [""] * len(self.header)
        header = [
            f"{group}: {name}" if group else name for group, name in zip(groups, self.header, strict=True)
        ]
        lines = [line([markdown_text(name) for name in header])]
        lines.append(line([":--" if index < self.labels else "--:" for index in range(len(header))]))
        for row in self.rows:
            if isinstance(row, str):
                lines.append(line([f"**{markdown_text(row)}**"] + [""] * (len(header) - 1)))
            else:
                lines.append(line([markdown_text(cell) for cell in row]))
        blocks = [markdown_text(self.caption), "\n".join(lines), *map(markdown_text, self.notes)]
        return "\n\n".join(block for block in blocks if block) + "\n"

    def html(self) -> str:
        def line(row: Sequence[str] | str, tag: str = "td") -> str:
            if isinstance(row, str):
                span = len(self.header)
                return f'<tr><th colspan="{span}" style="text-align:left">{escape(row)}</th></tr>'
            sides = ("left" if place < self.labels else "right" for place in range(len(row)))
            return (
                "<tr>"
                + "".join(
                    f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>'
                    for cell, side in zip(row, sides, strict=True)
                )
                + "</tr>"
            )

        table = f"<table>{line(self.header, 'th')}{''.join(map(line, self.rows))}</table>"
        return f"<p><b>{escape(self.caption)}</b></p>{table}" + "".join(
            f"<p>{escape(note)}</p>" for note in self.notes
        )

    def latex(self, rows_per_page: int = 50) -> str:
        """Floats for \\input, which need booktabs and graphicx. A long or wide table goes on in others."""
        note_lines = sum(math.ceil(len(note) / 80) for note in self.notes)
        pages = self._pages(rows_per_page - min(note_lines, rows_per_page // 2))
        parts = [self._only(columns, rows) for columns in self._column_blocks() for rows in pages]
        floats = (part._float(place > 0) for place, part in enumerate(parts))
        return "% Needs \\usepackage{booktabs,graphicx}.\n" + "\\clearpage\n".join(floats)

    def _column_blocks(self) -> list[list[int]]:
        """Returns runs of columns that fit a page in legible type. Each has the labels, and whole groups."""
        cells = [self.header, *(row for row in self.rows if not isinstance(row, str))]
        widths = [max(map(len, column)) + 1.5 for column in zip(*cells, strict=True)]
        groups, others = self.groups or [""] * len(widths), range(self.labels, len(widths))
        units = [list(run) for _, run in groupby(others, key=lambda column: groups[column] or column)]
        sizes = [max(sum(widths[column] for column in unit), len(groups[unit[0]])) for unit in units]
        room = max(_PAGE_CHARACTERS - sum(widths[: self.labels]), *sizes, _PAGE_CHARACTERS / 3)
        blocks, used = [list(range(self.labels))], 0.0
        for unit, size in zip(units, sizes, strict=True):
            if (used := used + size) > room:
                blocks.append(list(range(self.labels)))
                used = size
            blocks[-1] += unit
        return blocks

    def _only(self, columns: list[int], rows: Sequence[Sequence[str] | str]) -> "Table":
        def kept(row: Sequence[str]) -> list[str]:
            return [row[column] for column in columns] if row else []

        narrow = [row if isinstance(row, str) else kept(row) for row in rows]
        return replace(self, header=kept(self.header), rows=narrow, groups=kept(self.groups))

    def _pages(self, most: int) -> list[list[Sequence[str] | str]]:
        """Of about equal length. Each starts with its section's heading and a row that has its labels."""
        starts = [
            place
            for place, row in enumerate(self.rows)
            if not place or (row[0] and not isinstance(self.rows[place - 1], str))
        ]
        even = len(self.rows) / math.ceil(len(self.rows) / most or 1)
        pages: list[list[Sequence[str] | str]] = [[]]
        for first, end in pairwise([*starts, len(self.rows)]):
            if pages[-1] and (first >= even * len(pages) or len(pages[-1]) + end - first > most):
                headings = [row for row in pages[-1] if isinstance(row, str)]
                pages.append([] if isinstance(self.rows[first], str) else [*headings[-1:]])
            pages[-1] += self.rows[first:end]
        return pages

    def _float(self, continued: bool) -> str:
        def line(row: Sequence[str] | str) -> str:
            if isinstance(row, str):
                return rf"\multicolumn{{{len(self.header)}}}{{l}}{{\textbf{{{latex_text(row)}}}}} \\"
            return " & ".join(map(latex_text, row)) + r" \\"

        above, rules, first = [], "", 1
        for text, count in self.spans:
            above.append(rf"\multicolumn{{{count}}}{{c}}{{{latex_text(text)}}}")
            rules += rf"\cmidrule(lr){{{first}-{first + count - 1}}}" if text else ""
            first += count
        caption = rf"\caption{{{latex_text(self.caption)}}}"
        if continued:
            caption = r"\addtocounter{table}{-1}\caption{(continued)}"
        elif self.name:
            caption += rf"\label{{tab:{re.sub('[^A-Za-z0-9]+', '-', self.name)}}}"
        lines = [
            r"\begin{table}[tbp]",
            r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
            caption,
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{'l' * self.labels}{'r' * (len(self.header) - self.labels)}}}",
            r"\toprule",
            *([" & ".join(above) + r" \\", rules] if above else []),
            line(self.header),
            r"\midrule",
            *map(line, self.rows),
            r"\bottomrule",
            r"\end{tabular}}",
            *(rf"\par\smallskip{{\raggedright {latex_text(note)}\par}}" for note in self.notes),
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"
