"""Reusing a job's data, replacing keys, backing up, and getting space back."""

import hashlib
import subprocess

import numpy as np
from harness import BINARY, ENDLESS, SMALL, Api, eventually, npy, refused


def test_inputs_are_reused_by_their_owner_alone(start, tmp_path):
    (tmp_path / "keys").write_text("mine\ntheirs\n")
    node = start("--api-keys-file", tmp_path / "keys")
    with Api(node.url, "mine") as api, Api(node.url, "theirs") as other:
        first = api.submit("sqrt", files={"matrix": npy(4 * np.eye(200))})
        assert refused(other.post("/v1/solve/sqrt", json={"inputs_from": first}), 404)["field"] == "inputs_from"
        refused(api.post("/v1/solve/sqrt", json={"inputs_from": first, "header": True}), 422, "unused_setting")
        refused(api.post("/v1/solve/completion", json={"inputs_from": first}), 422, "missing_field")
        second = api.submit("sqrt", {"inputs_from": first, "inverse": True})
        api.delete(f"/v1/jobs/{first}")
        third = api.solve("sqrt", {"inputs_from": second})["id"]
        assert api.job(second, wait=60)["state"] == "succeeded"
        assert [api.array(id, "matrix")[0, 0] for id in [second, third]] == [0.5, 2]

        design = api.solve("sensing", {"vectors": [[1, 0], [0, 1], [1, 1]], "values": [2, 3, 7]})["id"]
        again = api.solve("sensing", {"inputs_from": design, "values": [1, 1, 2]})["id"]
        np.testing.assert_allclose(api.array(again, "matrix"), np.eye(2), atol=1e-9)


def test_a_key_is_replaced_without_a_restart_and_keeps_its_jobs(start, tmp_path):
    (keys := tmp_path / "keys").write_text("first\n")
    node = start("--api-keys-file", keys)
    with Api(node.url, "first") as api:
        id = api.solve("sqrt", SMALL)["id"]
    status = lambda key: node.api.get(f"/v1/jobs/{id}", headers={"Authorization": f"Bearer {key}"}).status_code
    keys.write_text("first\nsecond replaces first\nstranger\n")
    eventually(lambda: [status(key) for key in ["first", "second", "stranger"]] == [200, 200, 404])
    keys.write_text(f"third replaces sha256:{hashlib.sha256(b'first').hexdigest()}\n")
    eventually(lambda: [status(key) for key in ["first", "second", "third"]] == [401, 401, 200])
    keys.write_text("")
    eventually(lambda: node.logged("the earlier keys stay in force"))
    assert status("third") == 200 and node.api.get("/v1/jobs").status_code == 401


def test_a_backup_ends_while_a_job_runs_and_opens_whole(start, tmp_path):
    node = start()
    done = node.api.solve("sqrt", files={"matrix": npy(4 * np.eye(200))})
    node.api.await_progress(running := node.api.submit("sqrt", ENDLESS))
    back_up = lambda: subprocess.run(
        [BINARY, "backup", tmp_path / "copy", "--data-dir", node.data_dir], capture_output=True, text=True
    )
    assert "2 jobs" in back_up().stdout and "not empty" in back_up().stderr
    node.api.delete(f"/v1/jobs/{done['id']}")
    restored = start(data_dir=tmp_path / "copy").api
    assert restored.job(done["id"]) == done and restored.array(done["id"], "matrix")[0, 0] == 2
    restored.await_progress(running)


def test_deleted_space_goes_back_to_the_disk(start):
    node = start("--workers", 0)
    ids = [node.api.submit("sqrt", files={"matrix": npy(np.eye(170))}) for _ in range(150)]
    size = lambda: (node.data_dir / "matrec.db").stat().st_size
    assert size() > 25e6
    for id in ids:
        node.api.delete(f"/v1/jobs/{id}")
    eventually(lambda: size() < 3e6)
