"""Tables that pandas, polars, pyarrow and openpyxl wrote come back with their gaps filled and nothing else changed."""

import io
import subprocess
from decimal import Decimal

import matrec
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest
from harness import BINARY

pytestmark = pytest.mark.filterwarnings("ignore::matrec.MatrecWarning")
ROWS = 60
INDEXES = [
    lambda rng: pd.RangeIndex(ROWS),
    lambda rng: pd.RangeIndex(1, 2 * ROWS, 2),
    lambda rng: pd.Index([f"s{row}" for row in range(ROWS)], name="sample"),
    lambda rng: pd.Index(np.sort(rng.choice(200, ROWS, replace=False))),
    lambda rng: pd.DatetimeIndex(pd.date_range("2024-01-01", periods=ROWS).to_numpy(), name="day"),
    lambda rng: pd.MultiIndex.from_product([list("uvwxyz"), list("klmnopqrst")], names=["site", "plot"]),
]


def planted(seed):
    """A whole table, and the same with gaps."""
    rng = np.random.default_rng(seed)
    size = rng.choice([-1, 1], ROWS) + 0.2 * rng.normal(size=ROWS)
    columns = {
        "a": (10 + size + 0.05 * rng.normal(size=ROWS)).round(2),
        "b": (20 + size + 0.05 * rng.normal(size=ROWS)).astype("f4"),
        "count": pd.array((300 + 3 * size).round(), "Int16"),
        "tall": pd.array(size > 0, "boolean"),
        "region": np.where(size > 0, "north", "south"),
        "grade": pd.Categorical(np.where(size > 0, "high", "low"), ["low", "middle", "high"], ordered=True),
    }
    names = list(rng.permutation(list(columns)))
    whole = pd.DataFrame(columns)[names].set_axis(INDEXES[seed % len(INDEXES)](rng))
    is_gap = rng.integers(0, 14, (ROWS, 1)) == np.arange(len(names))
    return whole, whole.mask(is_gap)


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def with_openpyxl(frame, file):
    book = openpyxl.Workbook()
    for row in [list(frame), *frame.astype(object).where(frame.notna(), None).values.tolist()]:
        book.active.append(row)
    book.save(file)


def by_openpyxl(file):
    header, *rows = openpyxl.load_workbook(file).active.values
    return pd.DataFrame(rows, columns=header)


def formats(frame):
    """Each way to write it, with the same library's reader. A reader may give its own type of table."""
    levels, arrow = list(range(frame.index.nlevels)), pa.Table.from_pandas(frame)
    polar = pl.from_pandas(frame.reset_index(drop=True)).cast({"grade": pl.Enum(["low", "middle", "high"])})
    return {
        "pandas csv": (frame.to_csv, lambda file: pd.read_csv(file, index_col=levels)),
        "pandas xlsx": (frame.to_excel, lambda file: pd.read_excel(file, index_col=levels)),
        "pandas parquet": (lambda file: frame.to_parquet(file, row_group_size=25), pd.read_parquet),
        "pandas feather": (frame.to_feather, pd.read_feather),
        "pandas json": (lambda file: frame.to_json(file, orient="table"), lambda x: pd.read_json(x, orient="table")),
        "polars csv": (polar.write_csv, pl.read_csv),
        "polars parquet": (polar.write_parquet, pl.read_parquet),
        "polars feather": (polar.write_ipc, pl.read_ipc),
        "polars json": (polar.write_ndjson, pl.read_ndjson),
        "pyarrow parquet": (lambda file: pyarrow.parquet.write_table(arrow, file), pyarrow.parquet.read_table),
        "pyarrow feather": (
            lambda file: pyarrow.feather.write_feather(arrow, file, chunksize=25),
            pyarrow.feather.read_table,
        ),
        "openpyxl": (lambda file: with_openpyxl(frame, file), by_openpyxl),
    }


def check(sent, back, whole, columns, label):
    """`columns` is the report on them."""
    if not isinstance(sent, pd.DataFrame):
        assert back.schema == sent.schema, label
        sent, back = sent.to_pandas(), back.to_pandas()
    elif label.split()[-1] in ("parquet", "feather", "frame"):
        assert back.dtypes.equals(sent.dtypes), label
    assert back.index.equals(sent.index) and back.index.names == sent.index.names, label
    assert list(back) == list(sent), label
    counted = {column["name"]: column["filled"] for column in columns}
    for name in sent:
        is_gap = sent[name].isna().to_numpy()
        assert back[name][~is_gap].tolist() == sent[name][~is_gap].tolist(), (label, name)
        assert back[name][is_gap].notna().sum() == counted.get(name, 0) == is_gap.sum(), (label, name)
        found, truth = back[name][is_gap].tolist(), whole[name][is_gap].tolist()
        assert found == (pytest.approx(truth, abs=2) if name in ("a", "b", "count") else truth), (label, name)


@pytest.mark.parametrize("seed", range(len(INDEXES)))
def test_every_route_fills_the_gaps_and_nothing_else(api, node, seed):
    whole, frame = planted(seed)
    for label, (write, read) in formats(frame).items():
        file = saved(write)
        job = api.solve("completion", files={"observed": file})
        routes = [
            api.get(f"/v1/jobs/{job['id']}/result/table").raise_for_status().content,
            api.post(f"/v1/jobs/{job['id']}/fill", files={"observed": file}).raise_for_status().content,
            subprocess.run([BINARY, "fill"], input=file, capture_output=True, check=True).stdout,
        ]
        for back in routes:
            check(read(io.BytesIO(file)), read(io.BytesIO(back)), whole, job["result"]["columns"], label)
    for table in (frame, pl.from_pandas(frame.reset_index(drop=True))):
        columns = matrec.Client(node.url).completion(table).report["columns"]
        check(table, matrec.fill(table, url=node.url), whole, columns, "frame")


def test_unusual_columns_of_a_frame_keep_their_known_cells(node):
    whole, _ = planted(0)
    amounts = [Decimal(f"{value:.2f}") for value in whole["a"]]
    whole = whole[["b"]].assign(
        country=np.where(whole["tall"], "NA", "null"),
        arrow=pd.array(amounts, pd.ArrowDtype(pa.decimal128(9, 2))),
        objects=amounts,
        sparse=pd.arrays.SparseArray(whole["a"]),
        tags=[["x"] if tall else ["y", "z"] for tall in whole["tall"]],
        weight=[f"{value} kg" for value in whole["a"]],
    )
    frame = whole.copy()
    for row, name in enumerate(whole):
        frame[name] = whole[name].astype(object).mask(whole.index == row).astype(whole[name].dtype)
    frame["essay"] = ["word " * 40_000, *map("note {}".format, range(ROWS - 1))]
    back = matrec.fill(frame, url=node.url)
    assert back.dtypes.equals(frame.dtypes) and back["essay"].equals(frame["essay"])
    for row, name in enumerate(whole):
        assert back[name].drop(row).tolist() == whole[name].drop(row).tolist(), name
        assert isinstance(back[name][row], type(whole[name][row])), name
    assert (back["country"][1], back["tags"][5]) == (whole["country"][1], whole["tags"][5])
    assert abs(back["arrow"][2] - amounts[2]) < 1 and back["weight"][6].endswith(" kg")

    exact = [None, *(amount + Decimal("1e-20") for amount in amounts[1:])]
    polar = pl.DataFrame({"b": whole["b"].to_numpy(), "amount": pl.Series(exact, dtype=pl.Decimal(30, 20))})
    back = matrec.fill(polar, url=node.url)
    assert back.schema == polar.schema and back[1:].equals(polar[1:]) and abs(back["amount"][0] - amounts[0]) < 1
