"""Tables from other libraries, as pandas."""

from os import PathLike

import pandas as pd


def as_frame(data: object, what: str = "The data") -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    import narwhals.stable.v1 as nw

    table = nw.from_native(data, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    if not isinstance(table, nw.DataFrame):
        hint = " Read a file with read_table." if isinstance(data, str | PathLike) else ""
        raise ValueError(
            f"{what} must be a pandas DataFrame, or a Polars or Arrow table, "
            f"not a {type(data).__name__}.{hint}"
        )
    import pyarrow as pa

    arrow = table.to_arrow()
    # Polars counts its categories without a sign, which older versions of Arrow cannot hand to pandas.
    signed = [
        each.with_type(pa.dictionary(pa.int32(), pa.large_string(), each.type.ordered))
        if pa.types.is_dictionary(each.type) and table.implementation.is_polars()
        else each
        for each in arrow.schema
    ]
    # Whole numbers with a null among them would become floats, which merges long ids.
    frame = arrow.cast(pa.schema(signed, arrow.schema.metadata)).to_pandas(integer_object_nulls=True)
    for name, kind in table.schema.items():
        if kind == nw.Categorical and table.implementation.is_polars():
            # Its categories come in order of appearance, so the reference level would hang on the first row.
            frame[name] = frame[name].cat.reorder_categories(sorted(frame[name].cat.categories))
        elif kind.is_integer() and name in frame.columns and frame[name].dtype == object:
            frame[name] = pd.array(frame[name].tolist(), dtype="UInt64" if kind == nw.UInt64 else "Int64")
    return frame
