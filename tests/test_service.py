import gzip
import io
import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy.io
from harness import BINARY, ENDLESS, ROOT, SMALL, eventually, npy, refused

RATINGS = "user,item,rating\n" + "".join(
    f"{user},{item},{a * b}\n"
    for user, a in [("007", 1), ("7", 2), ("=cmd", 3)]
    for item, b in [("tea", 1), ("jam", 0), ("pie", 2)]
    if (user, item) != ("7", "pie")
)


def test_submit_stream_resume_and_fetch(api):
    response = api.post("/v1/solve/completion", files={"observed": RATINGS}, data={"rank": "1", "name": "shop"})
    assert response.status_code == 202
    id = response.json()["id"]
    assert response.headers["location"] == f"/v1/jobs/{id}"
    live = list(api.events(id))
    assert [data["state"] for _, kind, data in live if kind == "state"] == ["queued", "running", "succeeded"]
    assert [event[0] for event in live] == sorted({event[0] for event in live})
    assert "progress" in {event[1] for event in live} and live[-1][1:] == ("done", api.job(id))
    assert list(api.events(id)) == live
    assert list(api.events(id, headers={"Last-Event-ID": str(live[2][0])})) == live[3:]
    assert api.get(f"/v1/jobs/{id}/events", headers={"Last-Event-ID": str(live[-1][0])}).status_code == 204

    expected = np.outer([1, 2, 3], [1, 0, 2])
    result = api.get(f"/v1/jobs/{id}/result").json()
    assert result["arrays"]["row_labels"]["data"] == ["007", "7", "=cmd"]
    get = lambda format: api.get(result["arrays"]["filled"]["url"], params={"format": format})
    table = pd.read_csv(io.BytesIO(get("csv").content), index_col=0)
    assert list(table.index) == ["007", "7", "'=cmd"] and list(table.columns) == ["tea", "jam", "pie"]
    filled = api.array(id, "filled")
    np.testing.assert_allclose(filled, expected, atol=1e-7)
    for copy in [get("json").json(), table, scipy.io.mmread(io.BytesIO(get("mtx").content))]:
        np.testing.assert_allclose(copy, filled, rtol=1e-15)
    stored = np.load(io.BytesIO(api.get(f"/v1/jobs/{id}/result?format=npz").content))
    np.testing.assert_allclose(stored["left"] @ stored["right"].T, expected, atol=1e-7)
    prediction = api.post(f"/v1/jobs/{id}/predict", json={"rows": [7, "new"], "cols": ["pie", "pie"]}).json()
    assert prediction["values"] == pytest.approx([4, 4]) and prediction["known"] == [True, False]
    assert refused(api.post(f"/v1/jobs/{id}/predict", json={"rows": [1.5], "cols": [1]}), 422)["field"] == "rows"

    assert api.delete(f"/v1/jobs/{id}").status_code == 204
    refused(api.get(f"/v1/jobs/{id}/result/filled"), 404)


def test_movielens_with_no_settings(api, shared):
    id = api.submit("completion", files={"observed": (shared / "movielens-small/ratings.csv").read_bytes()})
    events = list(api.events(id))
    job = events[-1][2]
    assert job["state"] == "succeeded" and sum(kind == "progress" for _, kind, _ in events) > 5
    assert job["inputs"]["observed"]["shape"] == [610, 9724] and "timestamp" in job["inputs"]["observed"]["read_as"]
    assert job["result"]["holdout_rmse"] < 0.87 and "thin_lines" in {w["code"] for w in job["result"]["warnings"]}
    answer = api.post(f"/v1/jobs/{id}/predict", json={"rows": [1, 1], "cols": [31, 10**9]}).json()
    assert (
        answer["known"] == [True, False] and all(2 < value < 5 for value in answer["values"]) and answer["std"][0] > 0
    )


def test_waiting_and_idempotency(api):
    post = lambda key, **body: api.post("/v1/solve/sqrt", headers={"Idempotency-Key": key, "Prefer": "wait=60"}, **body)
    with ThreadPoolExecutor(6) as pool:
        responses = list(pool.map(lambda _: post("form", files={"matrix": "4,0\n0,9"}), range(6)))
    assert {(response.status_code, response.json()["id"]) for response in responses} == {
        (200, responses[0].json()["id"])
    }
    np.testing.assert_allclose(responses[0].json()["result"]["arrays"]["matrix"]["data"], [[2, 0], [0, 3]])
    refused(post("form", files={"matrix": "4,0\n0,16"}), 409, "idempotency_conflict")
    refused(post("form", files={"matrix": "4,0\n0,9"}, data={"inverse": "true"}), 409)
    assert (
        post("json", json={**SMALL, "seed": 1}).json()["id"] == post("json", json={"seed": 1.0, **SMALL}).json()["id"]
    )


def test_only_space_outside_json_strings_is_formatting(api):
    def post(label, indent=None):
        body = json.dumps({"observed": {"rows": [label], "cols": ["x"], "values": [1]}}, indent=indent)
        headers = {"Idempotency-Key": "labels", "Content-Type": "application/json"}
        return api.post("/v1/solve/completion", content=body, headers=headers)

    assert post('3" nail\\').json()["id"] == post('3" nail\\', indent=2).json()["id"]
    refused(post('3"nail\\'), 409, "idempotency_conflict")


def test_cancel_and_time_limit_keep_the_best_estimate(start):
    api = start("--workers", 1).api
    running, queued = api.submit("sqrt", ENDLESS), api.submit("sqrt", SMALL)
    api.await_progress(running)
    refused(api.get(f"/v1/jobs/{running}/result"), 409, "no_result")
    assert api.get(f"/v1/jobs/{running}/plots/convergence.svg").text.startswith("<svg")
    never_run = api.post(f"/v1/jobs/{queued}/cancel").json()
    assert (never_run["state"], never_run["result"]) == ("cancelled", None)
    stopped = api.post(f"/v1/jobs/{running}/cancel", headers={"Prefer": "wait=60"}).json()
    assert (stopped["state"], stopped["result"]["stop_reason"]) == ("cancelled", "cancelled")
    timed = api.solve("sqrt", {**ENDLESS, "time_limit": 0.2, "warm_start": running})["result"]
    assert (timed["stop_reason"], timed["converged"]) == ("time_limit", False)
    assert timed["relative_residual"] < stopped["result"]["relative_residual"] < 0.01

    deleted = api.submit("sqrt", ENDLESS)
    for _, kind, _ in api.events(deleted):
        if kind == "progress":
            api.delete(f"/v1/jobs/{deleted}")
    assert api.solve("sqrt", SMALL)["attempts"] == 1


def test_listing_filters_and_pages(start):
    api = start().api
    ids = [api.solve("sqrt", SMALL)["id"] for _ in range(3)]
    failed = api.job(api.submit("sqrt", {"matrix": [[1, 2], [2, 1]]}), wait=60)
    assert failed["error"]["code"] == "indefinite_matrix"
    first = api.get("/v1/jobs", params={"state": "succeeded", "problem": "sqrt", "limit": 2}).json()
    second = api.get("/v1/jobs", params={"state": "succeeded", "cursor": first["next_cursor"]}).json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == ids[::-1] and second["next_cursor"] is None
    assert "data" not in first["jobs"][0]["result"]["arrays"]["matrix"]


@pytest.mark.parametrize(
    ("problem", "body", "field", "words"),
    [
        ("completion", '{"observed": [[1, 2], [3]]}', "observed", "[1]"),
        ("completion", '{"observed": [[1, 2], [3, Infinity]]}', "observed", "row 1, column 1"),
        (
            "completion",
            '{"observed": {"shape": [2, 2], "rows": [2], "cols": [0], "values": [1]}}',
            "observed",
            "rows[0]",
        ),
        ("completion", '{"observed": [[null]]}', "observed", "no entries"),
        ("completion", '{"observed": [[1, 2]], "rank": 2}', "rank", "smaller side"),
        ("completion", '{"observed": [[1, 2]], "rnak": 1}', "rnak", "rank?"),
        ("completion", '{"observed": [[1, 2]], "algorithm": "cg", "step_size": 1}', "step_size", "ignore"),
        ("completion", '{"rank": 1}', "observed", "required"),
        ("psd", '{"vectors": [[1, 2]], "values": [Infinity]}', "values", "[0]"),
        ("psd", '{"vectors": [[1, 2]], "values": [NaN]}', "values", "Every value is NaN"),
        ("sqrt", '{"matrix": [[1]], "seed": 1, "seed": 2}', "seed", "twice"),
    ],
)
def test_bad_input_names_the_field_and_makes_no_job(api, problem, body, field, words):
    newest = lambda: [job["id"] for job in api.get("/v1/jobs?limit=1").json()["jobs"]]
    before = newest()
    error = refused(api.post(f"/v1/solve/{problem}", content=body, headers={"Content-Type": "application/json"}), 422)
    assert error["field"] == field and words in error["detail"] and newest() == before


def test_every_error_is_a_problem(api):
    refused(api.get("/nowhere"), 404)
    refused(api.get("/v1/jobs/..%2F..%2Fetc"), 404)
    refused(api.get("/v1/jobs/%ff"), 400)
    refused(api.get("/v1/jobs?limit=0"), 422)
    refused(api.put("/v1/jobs"), 405)
    assert "sqrt?" in refused(api.post("/v1/solve/sqr", json={}), 404)["detail"]
    refused(api.post("/v1/solve/sqrt", content="x"), 415)
    refused(api.post("/v1/solve/sqrt", content="{", headers={"Content-Type": "application/json"}), 400)
    refused(api.post("/v1/solve/sqrt", content="x", headers={"Content-Type": "multipart/form-data; boundary=b"}), 400)


def test_bodies_may_be_gzipped(api):
    matrix = np.eye(400) * 4
    for plain in [
        api.build_request("POST", "/", json=SMALL),
        api.build_request("POST", "/", files={"matrix": npy(matrix)}),
    ]:
        headers = {"Content-Type": plain.headers["content-type"], "Content-Encoding": "gzip"}
        assert (
            api.array(api.solve("sqrt", content=gzip.compress(plain.read()), headers=headers)["id"], "matrix")[0, 0]
            == 2
        )


def test_jobs_that_share_the_cores_get_right_answers(start):
    api = start("--workers", 4).api
    factors = np.random.default_rng(0).standard_normal((12, 350, 350))
    roots = factors @ factors.transpose(0, 2, 1) + 350 * np.eye(350)
    with ThreadPoolExecutor(6) as pool:
        jobs = list(pool.map(lambda root: api.solve("sqrt", files={"matrix": npy(root @ root)}), roots))
    for job, root in zip(jobs, roots, strict=True):
        np.testing.assert_allclose(api.array(job["id"], "matrix"), root, atol=1e-9)


def test_the_spec_is_current_and_its_examples_work(api):
    printed = subprocess.run([BINARY, "openapi"], capture_output=True, text=True, check=True).stdout
    assert (ROOT / "openapi.yaml").read_text() == printed == api.get("/openapi.yaml").text, "run make generated"
    for path, operations in api.get("/openapi.json").json()["paths"].items():
        if path.startswith("/v1/solve/"):
            content = operations["post"]["requestBody"]["content"]
            api.solve(path.split("/")[-1], content["application/json"]["example"])
            api.solve(
                path.split("/")[-1],
                files={k: (None, str(v)) for k, v in content["multipart/form-data"]["example"].items()},
            )


def test_logs_and_metrics(start):
    node = start()
    id = node.api.solve("sqrt", SMALL, headers={"X-Request-Id": "mine-1"})["id"]
    assert "OpenBLAS" in node.logged("starting")[0]["blas"]
    assert {"request_id": "mine-1", "job_id": id}.items() <= node.logged("request")[0]["span"].items()
    assert eventually(lambda: node.logged("job finished"))[0]["span"]["job_id"] == id
    assert all(json.loads(line) for line in node.log().splitlines())
    metrics = node.api.get("/metrics").text
    for line in [
        "matrec_queue_depth 0",
        'matrec_jobs_total{problem="sqrt",state="succeeded"} 1',
        'matrec_job_wait_seconds_count{problem="sqrt"} 1',
        'matrec_job_solve_seconds_count{problem="sqrt"} 1',
        'matrec_http_requests_total{method="POST",route="/v1/solve/{problem}",status="202"} 1',
    ]:
        assert line in metrics


def test_a_request_id_comes_back(api):
    assert api.get("/v1/jobs", headers={"X-Request-Id": "req_1.2/3"}).headers["X-Request-Id"] == "req_1.2/3"
