"""From a file's text cells to typed columns."""

import numpy as np
import pandas as pd

from fmcure_core.data.columns import DOUBTFUL_MARKS, MISSING_MARKS

_SPACES = "[ \u00a0\u202f'\u2019]"
_SUMMARY = r"(?:(?:grand |sub)?totals?|sum|mean|average|median|sd|count)\s*:?"
_FULL_WIDTH = {ord(plain) + 0xFEE0: plain for plain in "0123456789+-.,"}


def _pattern(decimal: str) -> str:
    group = rf"(?:{',' if decimal == '.' else '[.]'}|{_SPACES})"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"


def convert(cells: pd.DataFrame, separator: str, decimal: str | None, ids: set[str]) -> pd.DataFrame:
    """Columns of numbers become numbers. Others stay text, with missing values marked."""
    text = [_tidy(cells.iloc[:, index]) for index in range(cells.shape[1])]
    readings = [{mark: _read(values, mark) for mark in decimal or ".,"} for values in text]
    # A column that only one decimal mark can read tells us which the file uses.
    evident = {
        mark
        for reading in readings
        for mark, values in reading.items()
        if values is not None and sum(other is not None for other in reading.values()) == 1
    }
    columns = []
    for values, reading in zip(text, readings, strict=True):
        valid = {mark: numbers for mark, numbers in reading.items() if numbers is not None}
        if len(valid) == 2 and not valid["."].equals(valid[","]):
            valid = {"": valid[_decimal_mark(values, valid, evident, separator)]}
        converted = next(iter(valid.values()), values)
        keep_text = values.name in ids and converted is not values and _merges_ids(values, converted)
        columns.append(values if keep_text else converted)
    if not columns:
        raise ValueError("it has no named columns.")
    frame = pd.concat(columns, axis=1)
    _refuse_summary_rows(frame)
    return frame


def _merges_ids(text: pd.Series, numbers: pd.Series) -> bool:
    """As of 3.1 and 3.10, or 1E1 and 10. Whole ids written as both 3 and 3.0 should merge."""
    odd = (numbers.dropna() % 1 != 0).any() or text.dropna().astype("string").str.contains("[eE]").any()
    return bool(odd) and numbers.nunique() < text.nunique()


def _refuse_summary_rows(frame: pd.DataFrame) -> None:
    """A row of totals or means under the table would otherwise be fitted as a patient."""
    body, last = frame.iloc[:-1].select_dtypes("number"), frame.iloc[-1:].select_dtypes("number").iloc[0]
    adds_up = np.isclose(body.sum(), last, rtol=1e-4, atol=0) & ((body > 0).sum() >= 10) & (last > body.max())
    suspect = [frame.index[-1]] if adds_up.sum() >= 2 else []
    for _, values in frame.select_dtypes(exclude="number").items():
        labels = values.iloc[-5:].dropna()
        for line, label in labels[labels.astype(str).str.fullmatch(_SUMMARY, case=False)].items():
            # A true level, such as a "Total" gastrectomy, seldom both leads its row and occurs only once.
            leads = frame.loc[line].first_valid_index() == values.name
            if leads and (values == label).sum() == 1:
                suspect.append(line)
    if suspect:
        raise ValueError(f"line {min(suspect)} looks like a row of totals or means, not a gap. Remove it.")


def _tidy(values: pd.Series) -> pd.Series:
    values = values.astype("string").str.strip().str.replace("\u2212", "-").str.normalize("NFC")
    if values.str.contains("[\uff10-\uff19]").any():
        values = values.str.translate(_FULL_WIDTH)
    # Spreadsheets export ="007" to protect leading zeros.
    values = values.str.replace(r'^="(.*)"$', r"\1", regex=True)
    folded = values.str.casefold()
    doubtful = folded.isin(DOUBTFUL_MARKS)
    missing = folded.isin(MISSING_MARKS)
    if doubtful.any() and not values[~missing].str.fullmatch(r"[+-]?[\d.,]+").all():
        missing &= ~doubtful
    return values.astype(object).mask(missing, np.nan)


def _read(values: pd.Series, decimal: str) -> pd.Series | None:
    present = values.dropna().astype("string")
    if not present.str.fullmatch(_pattern(decimal)).all():
        return None
    digits = present.str.replace(f"{',' if decimal == '.' else '[.]'}|{_SPACES}", "", regex=True).str.replace(
        ",", "."
    )
    numbers = digits.astype(object).astype(float)
    if not digits.str.contains("[.eE]").any():
        # Ids too long for a float, or told apart only by leading zeros, must not be merged.
        if numbers.abs().max() > 2**53 or numbers.nunique() < digits.str.lstrip("+").nunique():
            return None
        numbers = numbers.astype(np.int64)
    return numbers.reindex(values.index)


def _decimal_mark(values: pd.Series, valid: dict[str, pd.Series], evident: set[str], separator: str) -> str:
    differs = values[(valid["."] != valid[","]) & values.notna()]
    likely_a_point = separator != ";" and "." in differs.iloc[0]
    if evident == {"."} or (likely_a_point and not evident):
        return "."
    # A code such as "1,2" in another column is too little to turn 1.234 into a thousand.
    if evident == {","} and not likely_a_point:
        return ","
    raise ValueError(
        f"column {values.name!r} has {differs.iloc[0]!r} on line {differs.index[0]}, where the mark could "
        "separate decimals or thousands. Say which is the decimal mark with --decimal."
    )
