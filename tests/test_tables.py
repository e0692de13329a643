"""Tables go in as people save them, and come back with only their gaps changed."""

import codecs
import csv
import datetime
import decimal
import gzip
import io
import json
import random
import struct
import subprocess
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest
import scipy.io
import scipy.sparse
from harness import BINARY, SMALL, npy, refused

TRUTH = np.outer([1, 2, 3, 4, 5, 6], [1.5, 10, -0.25])
GAPS = np.eye(6, 3, -1, bool)
NUMBERS = ["a", "% b", "c"]
FRAME = pd.DataFrame(np.where(GAPS, np.nan, TRUTH), columns=NUMBERS)
FRAME.insert(0, "name", ["=1+1", "# x", "NA", "Åsa", 'say "hi"', "a,b"])
FRAME.insert(2, "kind", list("pqpqpp"))


def fill(api, content, **settings):
    """The job, and a function that downloads its table."""
    job = api.solve("completion", files={"observed": content}, data={"rank": 1, **settings})

    def download(accept="*/*", **query):
        response = api.get(f"/v1/jobs/{job['id']}/result/table", params=query, headers={"Accept": accept})
        assert response.status_code == 200, response.text
        return response

    return job, download


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def zipped(file):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data/table.csv", FRAME.to_csv(index=False))
        archive.writestr("__MACOSX/data/._table.csv", "")


def json_form(orient, **options):
    return lambda file: FRAME.to_json(file, orient=orient, **options), lambda file: pd.read_json(
        file, orient=orient, **options
    )


STRICT = {"keep_default_na": False, "na_values": [""]}
FORMATS = {
    "zip": (zipped, lambda file: pd.read_csv(file, **STRICT)),
    "xlsx": (lambda file: FRAME[1:].to_excel(file, index=False, startrow=2, startcol=1), None),
    "parquet": (lambda file: FRAME.to_parquet(file, compression="brotli"), pd.read_parquet),
    "feather": (FRAME.to_feather, pd.read_feather),
    "lines": json_form("records", lines=True),
    **{orient: json_form(orient) for orient in ["records", "columns", "index", "split", "table"]},
    "lists": (lambda file: file.write(json.dumps(FRAME.to_dict("list")).encode()), pd.read_json),
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_comes_back_as_it_came(api, name):
    write, read = FORMATS[name]
    job, download = fill(api, saved(write))
    roles = {column["name"]: column["role"] for column in job["inputs"]["observed"]["columns"]}
    assert [roles[column] for column in FRAME] == ["label", "value", "category", "value", "value"]
    if name == "xlsx":
        back = pd.read_excel(io.BytesIO(download().content), skiprows=2, usecols="B:F", **STRICT).set_axis(range(1, 6))
    else:
        back = read(io.BytesIO(download().content))
    np.testing.assert_array_equal(back[NUMBERS], TRUTH[back.index])
    assert list(back) == list(FRAME) and back[["name", "kind"]].values.tolist() == (
        FRAME.loc[back.index, ["name", "kind"]].values.tolist()
    )


def random_table(rng):
    """Rows of cells in some dialect, which of them are gaps, and how to write them."""
    delimiter = rng.choice(",;\t|")
    point = rng.choice(".,") if delimiter != "," else "."
    encoding, bom = rng.choice(
        [("utf-8", b""), ("utf-8", codecs.BOM_UTF8), ("utf-16-le", codecs.BOM_UTF16_LE), ("cp1252", b"")]
    )
    height, kinds = (
        rng.randint(5, 14),
        ["number", "number", "number", *rng.choices(["number", "text", "flag"], k=rng.randint(0, 3))],
    )
    rng.shuffle(kinds)
    columns, gaps = [], set()
    for col, kind in enumerate(kinds):
        places, unit = rng.choice([0, 1, 2, 4] if col else [1, 2]), rng.choice(["", "", "%", " €"])
        cells = {
            "number": [f"{rng.uniform(-50, 400):.{places}f}{unit}".replace(".", point) for _ in range(height)],
            "text": rng.choices(["Zürich", 'a "b"', "x, y; z", "two\nlines", " padded ", "Lot 7"], k=height),
            "flag": rng.choices(["TRUE", "FALSE"], k=height),
        }[kind]
        for row in rng.sample(range(1, height), 2 * (kind != "text" and col > 0)):
            cells[row] = rng.choice(["", "NA", "-", "#N/A", "nan", " "])
            gaps.add((row + 1, col))
        columns.append([f"{kind} {col}", *cells])
    options = {"delimiter": delimiter, "lineterminator": rng.choice(["\n", "\r\n"]), "quoting": rng.choice([0, 0, 1])}
    around = [rng.choice(["", text + options["lineterminator"]]) for text in ["# made by hand", "Source: a survey"]]

    def write(rows):
        csv.writer(text := io.StringIO(), **options).writerows(rows)
        return bom + text.getvalue().join(around).encode(encoding)

    def read(content):
        text = content.removeprefix(bom).decode(encoding).removeprefix(around[0]).removesuffix(around[1])
        return list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter))

    return [list(row) for row in zip(*columns, strict=True)], gaps, write, read


def test_any_table_keeps_every_byte_but_its_gaps(api):
    shape = lambda cell: (
        cell.strip() in ("TRUE", "FALSE")
        or cell.strip().lstrip("-0123456789").translate(str.maketrans("123456789", "0" * 9))
    )
    for seed in range(60):
        rows, gaps, write, read = random_table(random.Random(seed))
        content = fill(api, write(rows), algorithm="spectral")[1]().content
        filled = read(content)
        for row, col in gaps:
            assert shape(filled[row][col]) == shape(rows[1][col]), (seed, filled[row][col], rows[1][col])
            rows[row][col] = filled[row][col]
        assert content == write(rows), seed


@pytest.mark.parametrize(
    "table, filled",
    [
        ("a  b\r1  2.0\r2  NA \r3  6.0", "a  b\r1  2.0\r2  4.0 \r3  6.0"),
        ("k,a,b,c\nx,1,2,3\ny,2\nz,3,6,9\n", "k,a,b,c\nx,1,2,3\ny,2,4,6\nz,3,6,9\n"),
        ('a,b\n1,"$1,000.00"\n2,\n3,"$3,000.00"\n', 'a,b\n1,"$1,000.00"\n2,"$2,000.00"\n3,"$3,000.00"\n'),
        (
            "a,b\n0,FALSE\n0,FALSE\n0,FALSE\n1,10\n2,\n3,30\n",
            "a,b\n0,FALSE\n0,FALSE\n0,FALSE\n1,10\n2,20\n3,30\n",
        ),
        ("a,b\n1,1.0e-09\n2,\n3,3.0e-09\n", "a,b\n1,1.0e-09\n2,2.0e-9\n3,3.0e-09\n"),
        ("user,item,rating\nu,x,1\nu,y,2\nv,x,3\nv,y,\n", "user,item,rating\nu,x,1\nu,y,2\nv,x,3\nv,y,6\n"),
        ('[{"a": 1, "b": 2.50}, {"a": 2 }]', '[{"a": 1, "b": 2.50}, {"a": 2,"b":5.00 }]'),
    ],
)
def test_fills_are_spelt_like_their_column(api, table, filled):
    assert fill(api, gzip.compress(table.encode()))[1]().content.decode() == filled


def test_arrow_types_and_the_index_survive(api):
    gappy = lambda values, kind: pa.array([None if k == 2 else value for k, value in enumerate(values)], kind)
    table = pa.table(
        {
            "day": pa.array(pd.date_range("2024-01-01", periods=6).as_unit("ns")),
            "small": gappy(range(1, 7), pa.int8()),
            "money": gappy([decimal.Decimal(k) / 4 for k in range(1, 7)], pa.decimal128(5, 2)),
            "single": pa.array(np.arange(1, 7), pa.float32()),
            "zip": ["10001"] * 6,
            "level": pa.array(list("ababab")).dictionary_encode(),
            "tags": [["x"], [], None] * 2,
            "clock": [datetime.time(k) for k in range(6)],
        }
    )
    for library in [(pa.parquet.write_table, pa.parquet.read_table), (pa.feather.write_feather, pa.feather.read_table)]:
        content = saved(lambda file, write=library[0]: write(table, file))
        job, download = fill(api, content)
        back = library[1](io.BytesIO(download().content))
        assert back.schema == library[1](io.BytesIO(content)).schema
        assert back.to_pylist()[2] == {**table.to_pylist()[2], "small": 3, "money": decimal.Decimal("0.75")}
        assert api.array(job["id"], "row_labels")[0] == "2024-01-01"
    job, _ = fill(api, FRAME[NUMBERS].set_axis(pd.RangeIndex(1, 7)).to_parquet())
    predicted = api.post(f"/v1/jobs/{job['id']}/predict", json={"rows": [2], "cols": ["a"]}).json()
    assert predicted["values"] == [pytest.approx(3)]


def test_a_workbook_keeps_its_formats_formulas_and_other_sheets(api):
    book = openpyxl.Workbook()
    for row in [["a", "b", "c"], [1, 2, 3], [2, "#DIV/0!", 6], [], [3, 6, None], [4, 8, "=A6*3"]]:
        book.active.append(row)
    book.active["C3"].number_format = "0.00%"
    book.create_sheet("notes").append(["Read me"])
    job, download = fill(api, saved(book.save))
    assert any(
        warning["code"] == "unread_cells" and "C6" in warning["message"] for warning in job["result"]["warnings"]
    )
    back, values = (openpyxl.load_workbook(io.BytesIO(download().content), data_only=flag) for flag in [False, True])
    assert [values.active[cell].value for cell in ["B3", "C5", "C6"]] == [4, 9, 12] and values.active[
        "A4"
    ].value is not None
    assert (back.active["C6"].value, back.active["C5"].number_format, back["notes"]["A1"].value) == (
        "=A6*3",
        "0.00%",
        "Read me",
    )


def test_other_formats_on_request_keep_text_as_text(api):
    job, download = fill(api, FRAME.to_csv(index=False, sep=";", decimal=","))
    sheet = openpyxl.load_workbook(io.BytesIO(download(format="xlsx").content)).active
    assert (sheet["A2"].value, sheet["A2"].data_type, sheet["B3"].value) == ("=1+1", "s", 3)
    back = pd.read_parquet(io.BytesIO(download("text/csv;q=0.5, application/vnd.apache.parquet").content))
    assert back["name"].equals(FRAME["name"]) and (back[NUMBERS] == TRUTH).all(axis=None)
    assert download(format="preview").json()["rows"][1]["filled"] == [1]
    assert "\n'=1+1,1.5," in fill(api, FRAME.to_parquet())[1](format="csv").text
    plain = fill(api, npy(FRAME[NUMBERS].to_numpy()))[1]().text
    np.testing.assert_allclose(np.loadtxt(io.StringIO(plain), delimiter=","), TRUTH)
    assert api.get(f"/v1/jobs/{job['id']}/result/filled", headers={"Accept": "text/csv"}).text.startswith(",a,% b,c")
    refused(api.get(f"/v1/jobs/{job['id']}/result/table?format=npy"), 422)
    refused(api.get(f"/v1/jobs/{api.solve('sqrt', SMALL)['id']}/result/table"), 422, "not_completion")


def test_inspect_and_filled_on_the_command_line(api, tmp_path):
    FRAME.to_csv(path := tmp_path / "table.csv", index=False)
    before = api.get("/v1/jobs").json()
    inspection = api.post("/v1/inspect/completion", files={"observed": path.read_bytes()}).json()
    assert inspection == json.loads(subprocess.check_output([BINARY, "inspect", "completion", "--observed", path]))
    assert inspection["inputs"]["observed"]["first_rows"][1] == ["# x", "", "q", "20.0", "-0.5"]
    assert api.get("/v1/jobs").json() == before
    for out, read in [(tmp_path / "out.parquet", pd.read_parquet), (path, pd.read_csv)]:
        subprocess.run(
            [BINARY, "solve", "completion", "--observed", path, "--rank", "1", "--filled", out],
            check=True,
            capture_output=True,
        )
        np.testing.assert_array_equal(read(out)[NUMBERS], TRUTH)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("header", ["first,second,third\n", ""])
def test_a_table_that_is_read_from_disk_keeps_every_byte(api, tmp_path, encoding, header):
    """The command reads any file in place, and the service one that is too large to keep in memory."""
    whole = header + "".join(f"{n},{2 * n},{3 * n}\n" for n in (1234 + 37 * row % 1009 for row in range(20_000)))
    given = whole.replace("\n1271,2542,", "\n1271,,").encode(encoding)
    assert len(given) > 256 << 10 and given != whole.encode(encoding)
    assert fill(api, given, layout="table")[1]().content == whole.encode(encoding)
    (path := tmp_path / "table.csv").write_bytes(given)
    flags = ["--observed", path, "--layout", "table", "--rank", "1", "--filled", path]
    subprocess.run([BINARY, "solve", "completion", *flags], check=True, capture_output=True)
    assert path.read_bytes() == whole.encode(encoding)


def test_common_slips_in_a_form_are_named(api):
    assert (
        "@" in refused(api.post("/v1/solve/completion", files={"observed": (None, "my data/table.csv")}), 422)["detail"]
    )
    assert (
        "observed=@" in refused(api.post("/v1/solve/completion", files={"file": "1,2"}), 422, "unknown_field")["detail"]
    )


def test_matlabs_logical_sparse_matrices(api):
    content = saved(lambda file: scipy.io.savemat(file, {"X": scipy.sparse.csc_array(np.eye(8, dtype=bool))}))
    # MATLAB itself tags these bytes as doubles.
    content = content.replace(struct.pack("<II", 2, 8) + b"\1" * 8, struct.pack("<II", 9, 8) + b"\1" * 8)
    np.testing.assert_allclose(api.array(api.solve("sqrt", files={"matrix": content})["id"], "matrix"), np.eye(8))
