"""What earlier releases stored, in SQLite and in PostgreSQL."""

import io
import json
import shutil

import numpy as np
import pytest
from harness import ROOT, Node, Postgres


def holds(found, expected):
    """Whether `found` has all that `expected` has; later releases may add fields."""
    if isinstance(expected, dict):
        return all(key in found and holds(found[key], value) for key, value in expected.items())
    return found == expected


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as postgres:
        # This installs pgmq.
        Node("--database-url", postgres.url).close()
        yield postgres


def restore(postgres, version, rows):
    schemas = "".join((ROOT / f"src/store/schema/{step}.sql").read_text() for step in range(1, version + 1))
    postgres.sql(f"""
        SELECT pgmq.drop_queue(queue_name::text) FROM pgmq.list_queues();
        DROP SCHEMA public CASCADE;
        CREATE SCHEMA public;
        CREATE TABLE matrec_meta (name TEXT PRIMARY KEY, value TEXT NOT NULL);
        {schemas.replace("{serial}", "BIGSERIAL PRIMARY KEY").replace("{bytes}", "BYTEA")}
    """)
    postgres.sql(rows)
    return ["--database-url", postgres.url, "--lease-seconds", 1]


@pytest.mark.parametrize("version", [1, 2, 3, 4])
@pytest.mark.parametrize("database", ["", "-postgres"])
def test_every_format_opens_whole(start, tmp_path, postgres, version, database):
    shutil.unpack_archive(ROOT / f"tests/fixtures/format-{version}{database}.tar.gz", tmp_path, filter="data")
    flags = restore(postgres, version, (tmp_path / "rows.sql").read_text()) if database else []
    expected = json.loads((tmp_path / "expected.json").read_text())
    arrays = np.load(tmp_path / "expected.npz")
    api = start(*flags, data_dir=tmp_path / "data").api
    assert [job["id"] for job in api.get("/v1/jobs").json()["jobs"]] == [entry["job"]["id"] for entry in expected]
    for entry in expected:
        id, state = entry["job"]["id"], entry["job"]["state"]
        if state in ("queued", "running"):
            assert api.job(id, wait=60)["state"] == "succeeded"
            continue
        assert holds(api.job(id), entry["job"])
        assert [list(event[:2]) for event in api.events(id)] == entry["events"]
        if "prediction" in entry:
            table = api.get(f"/v1/jobs/{id}/result/table").raise_for_status().text
            assert table == entry.get("table", table)
            assert "draws" not in entry or api.get(f"/v1/jobs/{id}/result/table?draw=all").text == entry["draws"]
            answer = api.post(f"/v1/jobs/{id}/predict", json=entry["question"]).json()
            for key, value in entry["prediction"].items():
                # A new row is fitted now, by today's models. The data's noise is 0.1.
                is_refitted = "new_rows" in entry["question"]
                assert answer[key] == pytest.approx(value, abs=0.1 if is_refitted else None), key
                assert np.ravel(answer[key])[0] == pytest.approx(np.ravel(value)[0]), key
    for key, request, id in json.loads((tmp_path / "keyed.json").read_text()):
        assert api.post("/v1/solve/sqrt", headers={"Idempotency-Key": key}, **request).json()["id"] == id
    for key, array in arrays.items():
        found = api.array(*key.split("."))
        assert found.dtype == array.dtype and (
            np.array_equal(found, array) or np.allclose(found, array, rtol=0, atol=1e-12)
        )
    stored = api.get(f"/v1/jobs/{next(iter(arrays)).split('.')[0]}/result?format=npz")
    assert np.load(io.BytesIO(stored.content)).files
