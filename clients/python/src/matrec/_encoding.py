"""Turns the user's data into the files of a request.

SciPy and pandas are recognised by their methods, so that neither has to be installed.
"""

import io
import json
import os
from contextlib import ExitStack
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray


def is_frame(value: Any) -> bool:
    return hasattr(value, "columns") and hasattr(value, "index") and hasattr(value, "to_numpy")


def is_setting(value: Any) -> bool:
    return isinstance(value, str | bool | int | float | np.generic)


def setting_text(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool | np.bool_) else str(value)


def label_texts(labels: Any) -> NDArray[np.str_]:
    # pandas turns integer ids into floats as soon as a column has had a gap.
    return np.array([str(int(x)) if isinstance(x, float) and x.is_integer() else str(x) for x in labels])


def _saved(array: NDArray[Any] | None = None, **arrays: Any) -> IO[bytes]:
    file = io.BytesIO()
    if array is None:
        np.savez(file, **arrays)
    else:
        np.save(file, array, allow_pickle=False)
    return file


def _numbers(value: Any) -> NDArray[Any]:
    """A numeric array with NaN for every kind of gap."""
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, value.data)
    array = np.asarray(value)
    if array.dtype != object:
        return array
    if hasattr(value, "isna"):
        array = np.where(np.asarray(value.isna()), np.nan, array)
    return array.astype(float)


def _frame(frame: Any, settings: dict[str, Any]) -> IO[bytes]:
    """A frame of entries goes as CSV, so that the server finds its columns as it would in a file."""
    names = [str(name).lower().replace("_", "") for name in frame.columns]
    has_text = any(dtype.kind in "OSUT" for dtype in frame.dtypes.iloc[:2])
    names_values = len(names) <= 5 and bool({"rating", "value", "score"} & set(names))
    names_columns = any(name.endswith("_column") for name in settings)
    layout = settings.get("layout")
    if layout == "entries" or (layout is None and (has_text or names_values or names_columns)):
        settings.setdefault("header", True)
        return io.BytesIO(frame.to_csv(index=False).encode())
    table = _numbers(frame)
    rows, cols = np.nonzero(~np.isnan(table))
    labels = {"row_labels": label_texts(frame.index), "col_labels": label_texts(frame.columns)}
    return _saved(shape=table.shape, rows=rows, cols=cols, values=table[rows, cols], **labels)


def as_file(field: str, value: Any, settings: dict[str, Any], stack: ExitStack) -> IO[bytes]:
    """Encodes one data field. May add the settings that its reading needs."""
    if isinstance(value, str | os.PathLike):
        return stack.enter_context(open(value, "rb"))
    if field == "bases":
        return io.BytesIO(json.dumps([str(basis) for basis in value]).encode())
    if hasattr(value, "tocoo"):
        entries = value.tocoo()
        return _saved(shape=entries.shape, rows=entries.row, cols=entries.col, values=entries.data)
    if field == "observed" and is_frame(value):
        return _frame(value, settings)
    return _saved(_numbers(value))
