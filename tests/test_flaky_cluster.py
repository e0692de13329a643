"""A cluster whose connections to PostgreSQL and S3 misbehave, while its workers stay well."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from harness import ENDLESS, S3, SMALL, Node, Postgres, eventually, npy
from proxy import Proxy

LEASE = 2


@pytest.fixture(scope="module")
def cluster():
    with Postgres() as postgres, S3() as s3:
        databases = [postgres.enter_context(Proxy(postgres.port)) for _ in range(3)]
        arrays = postgres.enter_context(Proxy(int(s3.url.rsplit(":")[-1])))

        def start(database, workers):
            url = postgres.url.replace(str(postgres.port), str(database.port)) + "?sslmode=disable"
            flags = ["--database-url", url, "--storage-url", "s3://arrays/flaky", "--lease-seconds", LEASE]
            env = {**s3.env, "AWS_ENDPOINT": f"http://127.0.0.1:{arrays.port}"}
            return postgres.enter_context(
                Node(*flags, "--workers", workers, command="worker" if workers else "serve", env=env)
            )

        front, *workers = map(start, databases, [0, 1, 1])
        yield SimpleNamespace(postgres=postgres, databases=databases, arrays=arrays, api=front.api, workers=workers)


@pytest.fixture(autouse=True)
def disarm(cluster):
    """A cut that one test set and did not spring would hit the next test's claim."""
    yield
    for proxy in cluster.databases:
        proxy.cut_after = None


def stall(proxies, seconds):
    for proxy in proxies:
        proxy.flowing.clear()
    time.sleep(seconds)
    for proxy in proxies:
        proxy.flowing.set()


def refuse(proxy, seconds):
    proxy.is_refusing = True
    proxy.cut()
    time.sleep(seconds)
    proxy.is_refusing = False


def has_ended_once(cluster, id):
    """With no attempt charged. A worker that was cut off takes its own back when it can."""
    eventually(lambda: cluster.api.get(f"/v1/jobs/{id}").json().get("finished_at"), 120)
    eventually(lambda: cluster.api.get(f"/v1/jobs/{id}").json().get("attempts") == 1)
    finishes = lambda: [
        line for worker in cluster.workers for line in worker.logged("job finished") if line["span"]["job_id"] == id
    ]
    return [line["state"] for line in eventually(finishes)] == ["succeeded"]


def test_every_job_ends_once_and_rightly(cluster):
    rng, (front, first, second) = random.Random(21), cluster.databases
    faults = [
        lambda: stall(cluster.databases, 1.5 * LEASE),
        lambda: stall([first], 2 * LEASE),
        lambda: stall([cluster.arrays], 1),
        lambda: refuse(second, 1.5 * LEASE),
        lambda: refuse(cluster.arrays, 1),
        *(proxy.cut for proxy in [*cluster.databases, cluster.arrays]),
        *(proxy.silence for proxy in [front, first]),
        *(lambda proxy=proxy: setattr(proxy, "cut_after", b"COMMIT") for proxy in cluster.databases * 2),
    ]
    rng.shuffle(faults)

    def inflict():
        for fault in faults:
            time.sleep(rng.uniform(0.1, 0.5))
            fault()

    accepted = {}
    with ThreadPoolExecutor(1) as pool:
        trouble = pool.submit(inflict)
        while not trouble.done():
            root = len(accepted) + 1
            # In turns: one that stays in the database, one that goes to S3, and one that takes a while.
            matrix, settings = [
                (np.eye(2), {}),
                (np.eye(200), {}),
                (np.diag([1, 0.5]), {**ENDLESS, "time_limit": 0.8}),
            ][root % 3]
            request = {"files": {"matrix": npy(root**2 * matrix)}, "headers": {"Idempotency-Key": str(root)}}
            settings = {name: value for name, value in settings.items() if name != "matrix"}
            while (response := cluster.api.post("/v1/solve/sqrt", data=settings, **request)).status_code == 503:
                time.sleep(0.1)
            accepted[response.raise_for_status().json()["id"]] = root
            time.sleep(0.15)
        trouble.result()
    for proxy in cluster.databases:
        proxy.cut_after = None
    for id, root in accepted.items():
        assert has_ended_once(cluster, id)
        assert cluster.api.array(id, "matrix")[0, 0] == pytest.approx(root)
    assert len(cluster.api.get("/v1/jobs?limit=1000").json()["jobs"]) == len(accepted) >= 6


def test_a_claim_whose_commit_goes_unanswered_costs_no_attempt(cluster):
    for proxy in cluster.databases[1:]:
        proxy.cut_after = b"COMMIT"
    assert has_ended_once(cluster, cluster.api.submit("sqrt", SMALL))
    assert None in [proxy.cut_after for proxy in cluster.databases[1:]]


@pytest.mark.parametrize("lock", ["LOCK matrec_jobs", "SELECT 1 FROM pgmq.q_{lane} FOR UPDATE"])
def test_a_long_lock_takes_no_job_from_its_worker(cluster, lock):
    cluster.api.await_progress(id := cluster.api.submit("sqrt", ENDLESS))
    lane = cluster.postgres.sql("SELECT queue_name FROM pgmq.metrics_all() WHERE queue_length > 0")
    cluster.postgres.sql(f"BEGIN; {lock.format(lane=lane)}; SELECT pg_sleep({1.5 * LEASE}); COMMIT")
    time.sleep(LEASE / 2)
    cluster.api.post(f"/v1/jobs/{id}/cancel")
    assert [data["state"] for _, kind, data in cluster.api.events(id) if kind == "state"] == [
        "queued",
        "running",
        "cancelled",
    ]
