"""Writes tests/fixtures/format-N.tar.gz and its twin for PostgreSQL. It never replaces one."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from harness import ENDLESS, ROOT, SMALL, Node, Postgres, npy

KEYED = {"form": {"files": {"matrix": "4,0\n0,9"}, "data": {"inverse": "true"}}, "json": {"json": SMALL}}


def fill(api):
    rng = np.random.default_rng(0)
    table = rng.standard_normal((20, 2)) @ rng.standard_normal((2, 15)) + 0.1 * rng.standard_normal((20, 15))
    ratings = "".join(f"u{i},é{j},{value}\n" for (i, j), value in np.ndenumerate(table) if (i + j) % 4)
    vectors = rng.standard_normal((30, 6)) + 1j * rng.standard_normal((30, 6))
    values = abs(vectors.conj() @ np.exp(2j * np.pi * 0.2 * np.arange(6))) ** 2 + 50 * (np.arange(30) == 3)
    api.solve("completion", files={"observed": ratings})
    columns = np.column_stack([table[:, :4], np.exp(table[:, 4]), table[:, 5].cumsum()])
    cells = np.where(np.eye(20, 6, -2) + np.eye(20, 6, -9), "", np.char.mod("%.2f", columns))
    days = "".join(f"2024-01-{day + 1:02};{';'.join(row)}\n" for day, row in enumerate(cells))
    api.solve("completion", files={"observed": "day;a;b;c;d;e;f\n" + days.replace(".", ",")})
    kinds = np.where(np.arange(20) % 7 == 3, "", np.where(table[:, 0] > 0, "é high", "low"))
    days = "".join(f"2024-01-{day + 1:02},{','.join(row)},{kinds[day]},\n" for day, row in enumerate(cells))
    api.solve("completion", files={"observed": "day,a,b,c,d,e,f,kind,notes\n" + days}, data={"draws": 2})
    api.solve("psd", files={"vectors": npy(vectors), "values": npy(values)}, data={"structure": "toeplitz"})
    api.solve("sensing", {"vectors": [[1, 0], [0, 1], [1, 1]], "values": [2, 3, 7], "name": "naïve"})
    api.solve("sketch", {"a": [[1, 0], [0, 1], [1, 1]], "y": [[1, 2, 3], [2, 4, 6], [3, 6, 9]], "penalty": "nuclear"})
    api.solve("sqrt", files={"matrix": npy(4 * np.eye(200))})
    api.job(api.submit("sqrt", {"matrix": [[-1]]}), wait=60)
    cancelled = api.submit("sqrt", ENDLESS)
    api.await_progress(cancelled)
    api.post(f"/v1/jobs/{cancelled}/cancel")
    api.await_progress(api.submit("sqrt", {**ENDLESS, "time_limit": 2}))
    api.submit("sqrt", SMALL)


def describe(api, job, arrays):
    entry = {"job": api.job(job["id"]) if job["finished_at"] else job}
    if job["finished_at"]:
        entry["events"] = [event[:2] for event in api.events(job["id"])]
    for name in job["result"]["arrays"] if job["result"] else []:
        arrays[f"{job['id']}.{name}"] = api.array(job["id"], name)
    if job["problem"] == "completion":
        entry["question"] = {"rows": ["u0", "new"], "cols": ["é4", "é1"]}
        if "table" in job["inputs"]["observed"]["read_as"]:
            new_rows = {"rows": ["new", "new"], "cols": ["a", "b"], "values": [0.5, -1]}
            entry["question"] = {"rows": ["2024-01-03", "new"], "cols": ["a", "e"], "new_rows": new_rows}
        if (table := api.get(f"/v1/jobs/{job['id']}/result/table")).is_success:
            entry["table"] = table.text
        if (draws := api.get(f"/v1/jobs/{job['id']}/result/table?draw=all")).is_success:
            entry["draws"] = draws.text
        entry["prediction"] = api.post(f"/v1/jobs/{job['id']}/predict", json=entry["question"]).json()
    return entry


def record(node):
    keyed = [
        (key, request, node.api.post("/v1/solve/sqrt", headers={"Idempotency-Key": key}, **request).json()["id"])
        for key, request in KEYED.items()
    ]
    (node.folder / "keyed.json").write_text(json.dumps(keyed))
    fill(node.api)
    arrays = {}
    entries = [describe(node.api, job, arrays) for job in node.api.get("/v1/jobs").json()["jobs"]]
    node.kill()
    (node.folder / "expected.json").write_text(json.dumps(entries))
    np.savez(node.folder / "expected.npz", **arrays)
    for spare in [node.folder / "log", node.data_dir / "reserve"]:
        Path(spare).unlink(missing_ok=True)


def dump(postgres):
    """The rows alone. The tables and pgmq's functions come from the code that made them."""
    tables = ["--table=matrec_*", "--table=pgmq.q_*", "--exclude-table=pgmq.*_seq"]
    rows = subprocess.check_output(["pg_dump", postgres.url, "--data-only", *tables], text=True)
    queues = postgres.sql("SELECT format('SELECT pgmq.create(%L);', queue_name) FROM pgmq.meta")
    counters = postgres.sql(
        "SELECT format('SELECT setval(%L, %s);', 'pgmq.' || sequencename, last_value)"
        " FROM pg_sequences WHERE schemaname = 'pgmq' AND last_value > 0"
    )
    lines = [line for line in rows.splitlines() if not line.startswith(("--", "\\restrict", "\\unrestrict"))]
    return "\n".join([queues, *lines, counters, ""])


if __name__ == "__main__":
    name = ROOT / f"tests/fixtures/format-{sys.argv[1]}"
    if not Path(f"{name}.tar.gz").exists():
        with Node("--workers", 1) as node:
            record(node)
            shutil.make_archive(name, "gztar", node.folder)
    if not Path(f"{name}-postgres.tar.gz").exists():
        with Postgres() as postgres, Node("--workers", 1, "--database-url", postgres.url) as node:
            record(node)
            (node.folder / "rows.sql").write_text(dump(postgres))
            shutil.make_archive(f"{name}-postgres", "gztar", node.folder)
