import subprocess

import pytest
from harness import BINARY, ENDLESS, SMALL, Api, refused


@pytest.fixture
def keyed(start, tmp_path):
    (tmp_path / "keys").write_text("# team\nsecret-of-ann\r\n\nsecret-of-bob\n")
    node = start("--api-keys-file", tmp_path / "keys", "--workers", 1, "--max-queued-jobs", 3, "--log-level", "trace")
    with Api(node.url, "secret-of-ann") as ann, Api(node.url, "secret-of-bob") as bob:
        yield node, ann, bob


def test_every_route_needs_a_key_and_sees_only_its_own_jobs(keyed):
    node, ann, bob = keyed
    table = {"observed": [[1, 2], [2, 4]]}
    id = ann.solve("completion", table, headers={"Idempotency-Key": "same"})["id"]
    names = {"id": id, "array": "matrix", "name": "matrix.png", "problem": "psd"}
    for template, operations in node.api.get("/openapi.json").json()["paths"].items():
        for method in operations:
            path = template.format(**names)
            if path in ("/healthz", "/readyz", "/openapi.yaml"):
                assert node.api.get(path).is_success
                continue
            for headers in [{}, {"Authorization": "Bearer secret-of-eve"}, {"Authorization": "Bearer # team"}]:
                refused(node.api.request(method, path, headers=headers), 401)
            if id in path:
                refused(bob.request(method, path, json={"rows": [0], "cols": [0]}), 404)
    assert all(node.api.get(path).is_success for path in ["/", "/docs", "/static/main.js"])
    assert bob.get("/v1/jobs").json()["jobs"] == []
    assert refused(bob.post("/v1/solve/completion", json={**table, "warm_start": id}), 404)["field"] == "warm_start"
    assert bob.submit("completion", table, headers={"Idempotency-Key": "same"}) != id
    assert ann.job(id)["state"] == "succeeded"
    assert "secret-of" not in node.log()
    assert not any(b"secret-of" in path.read_bytes() for path in node.data_dir.glob("matrec.db*"))


def test_one_key_cannot_starve_another(keyed):
    _, ann, bob = keyed
    ann.await_progress(blocker := ann.submit("sqrt", ENDLESS))
    backlog = [ann.submit("sqrt", ENDLESS) for _ in range(3)]
    refused(ann.post("/v1/solve/sqrt", json=SMALL), 429)
    latecomer = bob.submit("sqrt", ENDLESS)
    ann.post(f"/v1/jobs/{blocker}/cancel")
    bob.await_progress(latecomer)
    assert {ann.job(id)["state"] for id in backlog} == {"queued"}


def test_without_keys_only_loopback_is_bound(tmp_path):
    (tmp_path / "empty").write_text("\n")
    for flags, words in [
        (["--listen", "0.0.0.0:0"], "--allow-anonymous"),
        (["--api-keys-file", tmp_path / "empty"], "no key"),
    ]:
        run = subprocess.run(
            [BINARY, "serve", "--data-dir", tmp_path, *flags], capture_output=True, text=True, timeout=60
        )
        assert run.returncode == 1 and words in run.stderr


def test_foreign_pages_are_refused_and_cors_is_opt_in(node, start):
    post = lambda api, **headers: api.post("/v1/solve/sqrt", json=SMALL, headers=headers)
    for headers in [
        {"Origin": "https://app.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "app.example"},
    ]:
        refused(response := post(node.api, **headers), 403)
        assert response.headers["connection"] == "close"
    own = post(node.api, Origin=node.url)
    assert "connection" not in own.headers
    assert own.status_code == 202 and "access-control-allow-origin" not in own.headers
    api = start("--cors-origins", "https://app.example", "--allowed-hosts", "lab.example").api
    assert (
        post(api, Origin="https://app.example", Host="lab.example:80").headers["access-control-allow-origin"]
        == "https://app.example"
    )
    refused(post(api, Origin="https://other.example"), 403)


def test_users_text_stays_text(api):
    text = "'; DROP TABLE matrec_jobs; --\r\nX-Evil: <script>../../x"
    job = api.solve(
        "sqrt", files={"matrix": ("../../x", "4")}, data={"name": text}, headers={"Idempotency-Key": "' OR 1=1 --"}
    )
    assert job["name"] == text
    refused(api.get(f"/v1/jobs/{job['id']}/result/a%0D%0AX-Evil:%201"), 404)
    refused(api.get("/v1/jobs", params={"state": "' OR 1=1 --"}), 422)
    assert "script" not in api.get(f"/v1/jobs/{job['id']}/plots/convergence.svg").text
