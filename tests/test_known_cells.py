"""A filled file keeps every cell and every type that it came with."""

import datetime
import decimal
import io
import uuid

import numpy as np
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest
from harness import refused

ROWS = 60


def of_every_type(rng):
    whole = rng.integers(1, 100, ROWS).tolist()
    days = [datetime.date(2000, 1, 1) + datetime.timedelta(40 * number) for number in whole]
    moments = [datetime.datetime(9999, 12, 31) - datetime.timedelta(1000 * number) for number in whole]
    words = [f"w{number}" for number in whole]
    columns = [
        *(pa.array(whole, kind()) for kind in (pa.int8, pa.uint16, pa.int32, pa.uint64, pa.float32, pa.float64)),
        pa.array(np.array(whole, np.float16)),
        pa.array([number > 50 for number in whole]),
        *(
            pa.array([decimal.Decimal(n) / 4 for n in whole], kind)
            for kind in (pa.decimal128(9, 2), pa.decimal256(50, 2))
        ),
        *(pa.array(days, kind) for kind in (pa.date32(), pa.date64())),
        *(pa.array(moments, kind) for kind in (pa.timestamp("ms"), pa.timestamp("us", "Europe/Oslo"))),
        *(pa.array(whole, kind) for kind in (pa.time32("ms"), pa.time64("ns"), pa.duration("s"))),
        *(pa.array(words, kind) for kind in (pa.string(), pa.large_string(), pa.binary())),
        pa.array(words).dictionary_encode(),
        pa.array([uuid.UUID(int=number).bytes for number in whole], pa.uuid()),
        pa.array([f'{{"n": {number}}}' for number in whole], pa.json_()),
        pa.array([[number] * (number % 3) for number in whole]),
        pa.array([{"a": number, "b": word} for number, word in zip(whole, words, strict=True)]),
        pa.array([[(word, 1)] for word in words], pa.map_(pa.string(), pa.int32())),
        pa.nulls(ROWS),
    ]
    return {f"c{at}": columns[at] for at in rng.permutation(len(columns))[:18]}


def with_gaps(rng, carried):
    size = rng.normal(size=ROWS)
    gappy = pa.array(2 * size + 0.1 * rng.normal(size=ROWS), mask=np.arange(ROWS) % 23 == 5)
    return pa.table({"size": size, "weight": gappy, **carried})


def saved(write, table, **options):
    write(table, file := io.BytesIO(), **options)
    return file.getvalue()


def filled(api, file, query="", **settings):
    id = api.solve("completion", files={"observed": file}, data=settings)["id"]
    return api.get(f"/v1/jobs/{id}/result/table?{query}")


def read_parquet(file):
    return pyarrow.parquet.read_table(io.BytesIO(file), coerce_int96_timestamp_unit="us")


@pytest.mark.parametrize("seed", range(8))
def test_columns_with_no_fill_keep_their_values_and_types(api, seed):
    table = with_gaps(rng := np.random.default_rng(seed), of_every_type(rng))
    options = {
        "row_group_size": [7, 1000][seed % 2],
        "store_schema": seed % 4 < 2,
        "use_deprecated_int96_timestamps": seed >= 4,
    }
    for file, read in [
        (saved(pyarrow.parquet.write_table, table, **options), read_parquet),
        (
            saved(pyarrow.feather.write_feather, table, chunksize=25),
            lambda file: pyarrow.feather.read_table(io.BytesIO(file)),
        ),
    ]:
        sent = read(file)
        back = read(filled(api, file, f"mark_fills={seed % 3 == 0}".lower(), layout="table").raise_for_status().content)
        assert back.schema.types[: sent.num_columns] == sent.schema.types and back["weight"].null_count == 0
        assert all(back[name].equals(sent[name]) for name in sent.column_names if name != "weight")
        assert back["weight"].filter(sent["weight"].is_valid()).equals(sent["weight"].drop_null())


def test_unusual_columns_are_filled_or_refused_before_the_status(api):
    rng = np.random.default_rng(0)
    amounts = [None if row == 3 else decimal.Decimal(int(n)) / 4 for row, n in enumerate(rng.integers(1, 99, ROWS))]
    table = with_gaps(rng, {"amount": pa.array(amounts, pa.decimal256(50, 2))})
    assert read_parquet(filled(api, saved(pyarrow.parquet.write_table, table)).content)["amount"].null_count == 0

    codes = pa.array([None if amount is None else str(amount) for amount in amounts]).dictionary_encode()
    for chunksize in (10, 1000):
        answer = filled(api, saved(pyarrow.feather.write_feather, with_gaps(rng, {"code": codes}), chunksize=chunksize))
        if answer.is_success:
            assert pyarrow.feather.read_table(io.BytesIO(answer.content))["weight"].null_count == 0
        else:
            assert "csv" in refused(answer, 422)["detail"]

    essays = with_gaps(rng, {"essay": ["word " * 8000, *map(str, range(ROWS - 1))]})
    assert "csv" in refused(filled(api, saved(pyarrow.parquet.write_table, essays), "format=xlsx"), 422)["detail"]


def test_json_keeps_its_infinities_and_its_nans(api):
    rows = [f'{{"a": {n}, "b": {2 * n}, "note": {["Infinity", "NaN", "-Infinity"][n % 3]}}}' for n in range(1, 10)]
    whole = f"[{', '.join(rows)}]"
    assert filled(api, whole.replace('"b": 8', '"b": NaN'), ignore_columns="note").text == whole
