"""Files written by the tools that users have, read through `matrec solve` and over HTTP."""

import gzip
import json
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from harness import BINARY, ENDLESS, eventually, npy, npz, refused

TABLE = pd.DataFrame(
    [[1.5, 0, np.nan, 4], [np.nan, 2, 3.25, 8], [5, 6, 7, np.nan]], index=["007", "7", "é"], columns=list("abcd")
)
ENTRIES = TABLE.stack().dropna().rename_axis(["user", "item"]).rename("rating").reset_index()
SPARSE = scipy.sparse.coo_array((TABLE.values[TABLE.notna()], np.nonzero(TABLE.notna())))


def solve(*arguments):
    return subprocess.run([BINARY, "solve", *map(str, arguments)], capture_output=True, text=True)


def workbook_with_title(path):
    book = openpyxl.Workbook()
    for row in [
        ["Readings"],
        [],
        [None, *TABLE.columns],
        *([name, *row.replace(np.nan, None)] for name, row in TABLE.iterrows()),
    ]:
        book.active.append(row)
    book.create_sheet("notes", 0).append(["Read me first"])
    book.save(path)


WRITERS = {
    "table.csv": lambda path: TABLE.to_csv(path),
    "german.csv": lambda path: TABLE.to_csv(path, sep=";", decimal=",", encoding="cp1252"),
    "unicode.txt": lambda path: TABLE.to_csv(path, sep="\t", encoding="utf-16", na_rep="#N/A"),
    "entries.csv.gz": lambda path: ENTRIES.to_csv(path),
    "savetxt.txt": lambda path: np.savetxt(path, TABLE, header="made by NumPy"),
    "table.xlsx": lambda path: TABLE.to_excel(path),
    "titled.xlsx": workbook_with_title,
    "entries.xlsx": lambda path: ENTRIES.to_excel(path, index=False),
    "table.parquet": lambda path: TABLE.to_parquet(path, compression="zstd"),
    "entries.parquet": lambda path: ENTRIES.astype({"rating": "float32"}).to_parquet(path),
    "gzipped.parquet": lambda path: path.write_bytes(gzip.compress(TABLE.to_parquet())),
    "dense.mat": lambda path: scipy.io.savemat(path, {"note": "text", "X": TABLE.values}, do_compression=True),
    "sparse.mat": lambda path: scipy.io.savemat(path, {"X": SPARSE.tocsc()}),
    "sparse.mtx": lambda path: scipy.io.mmwrite(path, SPARSE),
    "csr.npz": lambda path: scipy.sparse.save_npz(path, SPARSE.tocsr()),
    "coo.npz": lambda path: scipy.sparse.save_npz(path, SPARSE),
    "own.npz": lambda path: np.savez(path, shape=(3, 4), rows=SPARSE.row, cols=SPARSE.col, values=SPARSE.data),
    "labels.npz": lambda path: np.savez(
        path, rows=list(ENTRIES.user), cols=list(ENTRIES["item"]), values=ENTRIES.rating
    ),
    "python.json": lambda path: path.write_text(json.dumps(TABLE.values.tolist()), encoding="utf-8-sig"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_export_gives_the_same_entries(name, api, tmp_path):
    WRITERS[name](tmp_path / name)
    job = api.solve("completion", files={"observed": ("misleading.npy", (tmp_path / name).read_bytes())})
    printed = json.loads(solve("completion", "--observed", tmp_path / name).stdout)
    assert printed["inputs"] == job["inputs"] and job["inputs"]["observed"]["entries"] == 9
    for arrays in [job["result"]["arrays"], printed["arrays"]]:
        labels = [
            arrays[key]["data"] if key in arrays else axis
            for key, axis in zip(["row_labels", "col_labels"], TABLE.axes, strict=True)
        ]
        filled = pd.DataFrame(arrays["filled"]["data"], *labels).loc[TABLE.index, TABLE.columns]
        np.testing.assert_array_equal(filled.where(TABLE.notna()), TABLE)


@pytest.mark.parametrize(
    "kind", ["i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8", "g", "c8", "c16", "G"]
)
def test_every_npy_type_and_order(kind, api):
    matrix = np.array([[1, 2, 0], [100, 5, 6]]) * (1 if kind[0] == "u" else -1)
    for array in [matrix.astype("<" + kind), np.asfortranarray(matrix.astype(">" + kind))]:
        assert (
            api.array(api.solve("completion", files={"observed": npy(array)})["id"], "filled").tolist()
            == matrix.tolist()
        )


def test_one_file_fills_several_fields(api, tmp_path):
    arrays = {"vectors": np.array([[1, 0], [0, 1], [1, 1]]), "values": np.array([2, 3, 7])}
    scipy.io.savemat(tmp_path / "both.mat", arrays)
    for files in [{"data": npz(**arrays)}, {"vectors": (tmp_path / "both.mat").read_bytes()}]:
        np.testing.assert_allclose(api.array(api.solve("sensing", files=files)["id"], "matrix"), [[2, 1], [1, 3]])
    several = {"matrix": npz(first=np.eye(2), second=4 * np.eye(2))}
    assert "variable" in refused(api.post("/v1/solve/sqrt", files=several), 422, "ambiguous_file")["detail"]
    assert api.array(api.solve("sqrt", files=several, data={"variable": "second"})["id"], "matrix")[0, 0] == 2
    assert "pickled" in refused(api.post("/v1/solve/sqrt", files={"matrix": npy(np.array([{}]))}), 422)["detail"]


def test_fertility_reads_as_it_stands(api, shared):
    path = shared / "fertility/fertility.csv"
    expected = pd.read_csv(path, index_col=0).iloc[:, 3:]
    id = api.solve("completion", files={"observed": path.read_bytes()})["id"]
    assert [list(api.array(id, key)) for key in ["row_labels", "col_labels"]] == [list(axis) for axis in expected.axes]
    np.testing.assert_allclose(np.where(expected.notna(), api.array(id, "filled"), np.nan), expected, rtol=1e-15)


@pytest.mark.parametrize("problem", ["completion", "psd", "sensing", "sketch", "sqrt"])
def test_each_example_solves_from_the_command_line(problem, tmp_path):
    command = subprocess.run(
        [BINARY, "example", problem, "--out", tmp_path], capture_output=True, text=True, check=True
    )
    assert solve(*command.stdout.split()[2:]).returncode == 0
    truth = np.load(tmp_path / "truth.npy")
    assert np.linalg.norm(np.load(tmp_path / "result/matrix.npy") - truth) < 1e-3 * np.linalg.norm(truth)
    assert (tmp_path / "result/matrix.png").read_bytes().startswith(b"\x89PNG")
    assert all("<text" in (tmp_path / f"result/{name}.svg").read_text() for name in ["convergence", "spectrum"])
    assert "--max-iterations" in solve(problem, "--help").stdout


def test_exit_codes_and_interruption(tmp_path):
    matrix = tmp_path / "matrix.json"
    for content, flags, status in [
        ("[[1, 2]]", [], 2),
        ("[[-1]]", [], 1),
        ("[[2, 1], [1, 2]]", ["--algorithm", "gd", "--max-iterations", 2], 3),
    ]:
        matrix.write_text(content)
        assert solve("sqrt", "--matrix", matrix, *flags).returncode == status
    matrix.write_text(json.dumps(ENDLESS["matrix"]))
    flags = ["--matrix", matrix, "--algorithm", "gd", "--tolerance", "0", "--max_iterations", "1e15"]
    with subprocess.Popen([BINARY, "solve", "sqrt", *flags, "--out", tmp_path], stdout=subprocess.PIPE) as process:
        caught = lambda: int(Path(f"/proc/{process.pid}/status").read_text().split("SigCgt:")[1].split()[0], 16)
        eventually(lambda: caught() >> (signal.SIGINT - 1) & 1)
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
        result = json.load(process.stdout)
    assert (process.returncode, result["stop_reason"]) == (130, "cancelled")
    resumed = json.loads(solve("sqrt", *flags[:-1], 1, "--warm-start", tmp_path).stdout)
    assert resumed["relative_residual"] == pytest.approx(result["relative_residual"], rel=1e-3)
