"""Puts the fills of a table that came back as CSV into the user's own frame, whose columns keep their types."""

import csv
import io
from collections.abc import Callable
from typing import Any

import numpy as np

from . import _frames

# What the server leaves in a gap, of a Feather file and of a CSV.
LEFT = {"", "NA"}


def categorical_names(frame: Any) -> list[str]:
    names = _frames.column_names(frame)
    return [name for name, dtype in zip(names, frame.dtypes, strict=True) if str(dtype) == "category"]


def every_column(frame: Any) -> dict[str, Any]:
    """The fields that have each column filled that could be, whatever its blanks may mean."""
    names, numeric = _frames.column_names(frame), _frames.numeric_positions(frame)
    words = [name for at, name in enumerate(names) if at not in numeric and not _frames.holds_times(frame, at)]
    wanted = [*(names[at] for at in numeric), *words]
    return {"layout": "table", "categories": words or None, "columns": wanted, "fill_columns": wanted}


def _pandas_column(column: Any, seen: Any, texts: list[str], gaps: Any) -> Any:
    is_categorical, kind = str(column.dtype) == "category", _frames.typed(seen.infer_objects()).dtype.kind
    values = _values(texts, list(seen.dropna().drop_duplicates()) if kind == "O" else None, kind)
    places, filled = gaps[[value is not None for value in values]], [value for value in values if value is not None]
    if is_categorical:
        column = column.cat.add_categories(
            [level for level in dict.fromkeys(filled) if level not in column.cat.categories]
        )
    # A column of nothing but gaps has no type of its own.
    column = column.astype(seen.dtype) if column.isna().all() and not is_categorical else column.copy()
    if filled:
        # pandas refuses a value that its column would round.
        is_numeric = column.dtype.kind in "iuf" and str(column.dtype) != "category"
        column.iloc[places] = (
            np.array(filled, getattr(column.dtype, "numpy_dtype", column.dtype)) if is_numeric else filled
        )
    return column


def _polars_column(column: Any, seen: Any, texts: list[str], gaps: Any) -> Any:
    dtype = seen.dtype
    kind = "b" if str(dtype) == "Boolean" else "i" if dtype.is_integer() else "f" if dtype.is_numeric() else "O"
    cells = column.to_list()
    for at, value in zip(
        gaps, _values(texts, seen.drop_nulls().unique().to_list() if kind == "O" else None, kind), strict=True
    ):
        cells[at] = cells[at] if value is None else value
    return type(column)(column.name, cells, dtype=dtype, strict=False)


def _values(texts: list[str], levels: list[Any] | None, kind: str) -> list[Any]:
    """None for a gap that was left."""
    if levels is not None:
        known = dict(zip(_frames.label_texts(levels).tolist(), levels, strict=True))
        # The server trims a level, and puts an apostrophe before one that looks like a formula.
        known = {**{text.strip(): level for text, level in known.items()}, **known}
        # Strings that are all numbers are fitted as numbers, so a fill may be new.
        are_numbers = all(isinstance(level, str) and _is_number(level) for level in levels)
        found = (known.get(text, known.get(text.removeprefix("'"), text if are_numbers else None)) for text in texts)
        return [None if text in LEFT else level for text, level in zip(texts, found, strict=True)]
    parsers: dict[str, Callable[[str], Any]] = {"b": lambda text: text.lower() in {"true", "1"}, "f": float}
    parse: Callable[[str], Any] = parsers.get(kind, lambda text: round(float(text)))
    return [None if text in LEFT or kind == "M" else parse(text) for text in texts]


def _is_number(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False


def into(frame: Any, table: str, fitted: Any = None) -> Any:
    """A copy of `frame` with its gaps as `table` has them. That may have the index before the frame's columns.

    The levels are those of the frame that was `fitted`, if that is another.
    """
    rows, copy = list(csv.reader(io.StringIO(table, newline="")))[1:], _frames.copy_of(frame)
    fitted = frame if fitted is None else fitted
    for position, is_gap in enumerate(_frames.gaps(frame).T):
        gaps = np.flatnonzero(is_gap)
        texts = [rows[at][position - frame.shape[1]] if rows[at] else "" for at in gaps]
        if LEFT.issuperset(texts):
            continue
        if _frames.is_polars(frame):
            copy.replace_column(
                position, _polars_column(frame.to_series(position), fitted.to_series(position), texts, gaps)
            )
        else:
            copy.isetitem(position, _pandas_column(frame.iloc[:, position], fitted.iloc[:, position], texts, gaps))
    return copy
