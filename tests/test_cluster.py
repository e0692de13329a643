"""Two API nodes and two workers, as processes, on PostgreSQL and S3."""

import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import httpx
import numpy as np
import pytest
from harness import ENDLESS, S3, SMALL, Api, Node, Postgres, eventually, npy

FEW_SECONDS = {**ENDLESS, "time_limit": 3}


@pytest.fixture(scope="module")
def cluster():
    with Postgres() as postgres, S3() as s3, ThreadPoolExecutor(4) as pool:
        flags = ["--database-url", postgres.url, "--storage-url", "s3://arrays/test", "--lease-seconds", 2]
        # All four start at once, on an empty database.
        starts = [
            pool.submit(Node, *flags, "--workers", n, command="worker" if n else "serve", env=s3.env)
            for n in [0, 0, 1, 1]
        ]
        nodes = [postgres.enter_context(start.result()) for start in starts]
        yield SimpleNamespace(postgres=postgres, s3=s3, apis=[node.api for node in nodes[:2]], workers=nodes[2:])


def worker_of(cluster, id):
    cluster.apis[0].await_progress(id)
    return next(worker for worker in cluster.workers if "matrec_jobs_running 1" in worker.api.get("/metrics").text)


def finishes(cluster, id):
    return sum(line["span"]["job_id"] == id for worker in cluster.workers for line in worker.logged("job finished"))


def test_any_node_serves_any_job(cluster):
    first, second = cluster.apis
    id = first.submit("sqrt", files={"matrix": npy(4 * np.eye(1200))})
    assert list(second.events(id))[-1][2]["state"] == "succeeded"
    np.testing.assert_array_equal(second.array(id, "matrix"), 2 * np.eye(1200))
    objects = lambda: httpx.get(f"{cluster.s3.url}/arrays", trust_env=False).text.count(id)
    assert objects() == 2 and first.delete(f"/v1/jobs/{id}").status_code == 204 and objects() == 0
    assert second.get(f"/v1/jobs/{id}/result/matrix").status_code == 404
    first.await_progress(id := first.submit("sqrt", ENDLESS))
    assert (
        second.post(f"/v1/jobs/{id}/cancel", headers={"Prefer": "wait=60"}).json()["result"]["stop_reason"]
        == "cancelled"
    )


def test_a_killed_workers_job_finishes_elsewhere_and_the_stream_carries_on(cluster):
    id = cluster.apis[0].submit("sqrt", FEW_SECONDS)
    stream = cluster.apis[1].events(id)
    events = [next(stream)]
    victim = worker_of(cluster, id)
    victim.kill()
    events += stream
    victim.start()
    assert [data["state"] for _, kind, data in events if kind == "state"] == [
        "queued",
        "running",
        "queued",
        "running",
        "succeeded",
    ]
    assert events[-1][2]["attempts"] == 2 and [event[0] for event in events] == sorted({event[0] for event in events})


def test_a_frozen_worker_that_wakes_writes_nothing(cluster):
    id = cluster.apis[0].submit("sqrt", FEW_SECONDS)
    frozen = worker_of(cluster, id)
    frozen.process.send_signal(signal.SIGSTOP)
    eventually(lambda: cluster.apis[0].job(id)["attempts"] == 2)
    frozen.process.send_signal(signal.SIGCONT)
    job = cluster.apis[1].job(id, wait=60)
    eventually(lambda: "lease was lost" in frozen.log() and finishes(cluster, id))
    assert job["state"] == "succeeded" and finishes(cluster, id) == 1 and cluster.apis[0].job(id) == job


def test_a_database_restart_under_load_loses_no_job(cluster):
    accepted, stop = {}, threading.Event()

    def keep_submitting(url):
        with Api(url) as api:
            for root in range(1, 2000):
                response = api.post("/v1/solve/sqrt", json={"matrix": [[root**2]]})
                assert response.status_code in (202, 503), response.text
                if response.is_success:
                    accepted[response.json()["id"]] = root
                if stop.wait(0.02):
                    return

    with ThreadPoolExecutor(2) as pool:
        submitters = [pool.submit(keep_submitting, api.base_url) for api in cluster.apis]
        try:
            eventually(lambda: len(accepted) > 20)
            cluster.postgres.control("stop")
            assert [api.get("/readyz").status_code for api in cluster.apis] == [503, 503]
            assert cluster.apis[0].get("/healthz").is_success
            time.sleep(1)
            cluster.postgres.control("start")
            before = len(accepted)
            eventually(
                lambda: len(accepted) > before + 20 and all(api.get("/readyz").is_success for api in cluster.apis)
            )
        finally:
            stop.set()
        for submitter in submitters:
            submitter.result()
    for id, root in accepted.items():
        assert cluster.apis[1].job(id, wait=60)["result"]["arrays"]["matrix"]["data"] == [[pytest.approx(root)]]
        assert finishes(cluster, id) <= 1
    cluster.apis[0].solve("sqrt", SMALL)
