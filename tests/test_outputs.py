"""The command never loses the user a file."""

import gzip
import os
import signal
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from harness import BINARY, eventually

GAPPY, FILLED = b"a,b\n1,2\n2,\n3,6\n4,8\n", b"a,b\n1,2\n2,4\n3,6\n4,8\n"


def fill(*arguments, **options):
    return subprocess.run([BINARY, "fill", *map(str, arguments)], capture_output=True, **options)


def test_a_file_filled_in_place_keeps_its_mode_its_link_and_its_gzip():
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        file, link, packed = (Path(folder, name) for name in ("table.csv", "link.csv", "table.csv.gz"))
        file.write_bytes(GAPPY)
        file.chmod(0o666)
        link.symlink_to(file.name)
        packed.write_bytes(gzip.compress(GAPPY))
        assert fill(link, "-o", link, umask=0o077).returncode == fill(packed, "-o", packed).returncode == 0
        assert link.is_symlink() and file.read_bytes() == FILLED and file.stat().st_mode & 0o777 == 0o666
        assert gzip.decompress(packed.read_bytes()) == FILLED and len(os.listdir(folder)) == 3


def test_outputs_that_would_lose_something_are_refused(tmp_path):
    frame = pd.DataFrame({"a": [1, 2, 3, 4], "b": [2, None, 6, 8]})
    frame.to_excel(tmp_path / "table.ods", index=False, engine="odf")
    frame.to_csv(tmp_path / "table.zip", index=False)
    frame.to_csv(tmp_path / "table.csv", index=False)
    np.save(tmp_path / "table.npy", frame)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for arguments, words in [
        *(([name, "-o", name], "cannot replace") for name in ("table.ods", "table.zip", "table.npy")),
        (["table.csv", "--draws=2", "--draws-file=./table.csv"], "is the input"),
        (["table.csv", "--draws=2", "--draws-file=out.csv", "-o", "./out.csv"], "two outputs"),
    ]:
        done = fill(*arguments, cwd=tmp_path, text=True)
        assert done.returncode == 1 and words in done.stderr, arguments
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_folder_of_arrays_leaves_the_input_alone(tmp_path):
    np.save(tmp_path / "matrix.npy", 4 * np.eye(2))
    subprocess.run([BINARY, "solve", "sqrt", "--matrix=matrix.npy", "--out=."], cwd=tmp_path, check=True)
    assert np.load(tmp_path / "matrix.npy")[0, 0] == 4 and np.load(tmp_path / "result.npz")["matrix"][0, 0] == 2


def test_an_interrupted_fill_leaves_its_input(tmp_path):
    values = np.random.default_rng(0).normal(size=(80, 60))
    np.savetxt(file := tmp_path / "table.csv", np.where(values > 1, np.nan, values), delimiter=",")
    before, endless = file.read_bytes(), ["--algorithm=optspace", "--rank=36", "--tolerance=0"]
    with subprocess.Popen([BINARY, "fill", file, "-o", file, *endless, f"--max-iterations={10**15}"]) as process:
        status = Path(f"/proc/{process.pid}/status")
        eventually(lambda: int(status.read_text().split("SigCgt:")[1].split()[0], 16) >> (signal.SIGINT - 1) & 1)
        process.send_signal(signal.SIGINT)
    assert process.returncode == 130 and file.read_bytes() == before and os.listdir(tmp_path) == ["table.csv"]


def test_the_table_is_written_though_no_one_reads_the_report():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([BINARY, "fill"], input=GAPPY, stdout=subprocess.PIPE, stderr=writer)
    os.close(writer)
    assert (done.returncode, done.stdout) == (0, FILLED)


@pytest.mark.parametrize("name", ["=1+1", "@sum"])
def test_a_marked_name_is_no_formula(name):
    marked = fill("--mark-fills", input=GAPPY.replace(b"b", name.encode())).stdout.decode()
    assert marked.splitlines()[2] == f"2,4,'{name}"


def test_a_table_with_no_gap_says_so():
    done = fill(input=FILLED)
    assert done.stdout == FILLED and done.stderr.endswith(b"No gap was found, so nothing was filled.\n")
