"""The service's own costs: reading, HTTP, small jobs, load, and more workers."""

import http.client
import json
import multiprocessing
import os
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from statistics import median
from typing import Any

import httpx
import numpy as np
import pandas as pd
from harness import BINARY, ENDLESS, Node, Postgres, eventually, free_port, npy, npz

from .. import planted
from ..running import RUNS, Run, at_least, at_most, comparison, peer, verdict

CORES = len(os.sched_getaffinity(0))
WAIT = {"Prefer": "wait=600"}


def csv() -> str:
    count, rng = 10**7, np.random.default_rng(0)
    entries = {
        "user": rng.integers(200_000, size=count),
        "item": rng.integers(20_000, size=count),
        "rating": rng.integers(1, 11, size=count) / 2,
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "ratings.csv"
        pd.DataFrame(entries).to_csv(path, index=False)
        del entries
        # The impossible rank is refused only after the whole file has been read.
        command = ["time", "-f", "%M", BINARY, "solve", "completion", "--observed", str(path), "--rank", "30000"]
        mine = peer(lambda: subprocess.run(command, capture_output=True, text=True).stderr)
        assert "smaller side, 20000" in mine.answer
        mine.memory, theirs = 1024 * int(mine.answer.split()[-1]), peer(lambda: pd.read_csv(path))
    return comparison(
        [
            [
                "10 million lines, by `matrec solve`",
                mine,
                f"pandas.read_csv: {theirs}",
                *at_least(theirs.seconds / mine.seconds, 1),
            ],
            [
                "Its peak memory",
                f"{mine.memory / 1e6:.0f} MB",
                "the arrays, 160 MB",
                *at_most(mine.memory / (16 * count), 2),
            ],
        ]
    )


def overhead_rows() -> Iterator[list[object]]:
    vectors, values, _ = planted.psd(500, 5, 15_000, 0.1, seed=0)
    sensed = planted.psd(80, 80, 4000, 0, seed=0)
    cases = {
        "completion": {
            "observed": npz(**planted.completion((20_000, 20_000), 10, 2, 4, seed=0).arrays()),
            "rank": (None, "10"),
        },
        "psd": {"vectors": npy(vectors), "values": npy(values)},
        "sensing": {"vectors": npy(sensed[0]), "values": npy(sensed[1])},
        "sketch": {name: npy(x) for name, x in planted.sketches(planted.gram(512, 20, seed=0), 8, 128, seed=0).items()},
        "sqrt": {"matrix": npy(planted.gram(2000, 4000, seed=0))},
    }
    with Node() as node:
        for problem, files in cases.items():
            request, times = node.api.build_request("POST", f"/v1/solve/{problem}", files=files, headers=WAIT), []
            request.read()
            for _ in range(3):
                started = time.perf_counter()
                result = node.api.send(request).json()["result"]
                times.append((time.perf_counter() - started, result["solve_seconds"], result["diagnosis_seconds"]))
            whole, solve, diagnosis = np.median(times, axis=0)
            name = f"`{problem}`, {len(request.content) / 1e6:.0f} MB"
            extra = median(100 * (run[0] / (run[1] + run[2]) - 1) for run in times)
            yield [
                f"{name}: through HTTP",
                f"{whole:.3g} s",
                f"solve and diagnosis, {solve + diagnosis:.3g} s",
                *at_most(extra, 15, "% more"),
            ]
            yield [
                f"{name}: diagnosis",
                f"{diagnosis:.3g} s",
                f"the solve, {solve:.3g} s",
                *at_most(diagnosis / solve, 1),
            ]


def overhead() -> str:
    return comparison(overhead_rows())


def jobs_a_second(url: str, folder: str) -> float:
    """The better of two numbers of clients, each the median of three runs of four seconds."""
    body = json.dumps({"matrix": planted.gram(50, 100, seed=0).tolist()})
    headers = {"Content-Type": "application/json", **WAIT}
    eventually(
        lambda: (
            httpx.post(f"{url}/v1/solve/sqrt", content=body, headers=headers, timeout=60, trust_env=False).status_code
            == 200
        )
    )
    script = Path(folder) / "post.lua"
    script.write_text(
        f'wrk.method = "POST"\nwrk.body = [==[{body}]==]\n'
        + "".join(f'wrk.headers["{k}"] = "{v}"\n' for k, v in headers.items())
    )

    def rate(clients: int) -> float:
        report = subprocess.check_output(
            ["wrk", "-t1", f"-c{clients}", "-d4", "--timeout", "30", "-s", script, f"{url}/v1/solve/sqrt"], text=True
        )
        assert "Non-2xx" not in report and "Socket errors" not in report, report
        return float(report.split("Requests/sec:")[1].split()[0])

    return max(median(rate(clients) for _ in range(3)) for clients in (8, 32))


def throughput() -> str:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        with Node() as node:
            mine = jobs_a_second(node.url, folder)
        redis_port, port, module = free_port(), free_port(), "benches.comparisons.celery_peer"
        env = {**os.environ, "PEER_REDIS": f"redis://127.0.0.1:{redis_port}", "OPENBLAS_NUM_THREADS": "1"}
        for command in [
            f"redis-server --bind 127.0.0.1 --port {redis_port} --dir {folder} --save 99999 99999999",
            f"{sys.executable} -m celery -A {module}:queue worker -c {CORES} -l ERROR"
            " --without-gossip --without-mingle --without-heartbeat",
            f"{sys.executable} -m uvicorn {module}:api --host 127.0.0.1 --port {port} --workers {CORES}"
            " --log-level error",
        ]:
            process = stack.enter_context(
                subprocess.Popen(command.split(), env=env, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.terminate)
        theirs = jobs_a_second(f"http://127.0.0.1:{port}", folder)
    against = f"FastAPI, Celery and Redis: {theirs:.0f} jobs/s"
    return comparison(
        [
            [
                "50 × 50 square roots with `Prefer: wait`",
                f"{mine:.0f} jobs/s, each on disk",
                against,
                *at_least(mine / theirs, 3),
            ]
        ]
    )


def call(connection: http.client.HTTPConnection, path: str, body: str | None = None) -> tuple[int, float]:
    started = time.perf_counter()
    connection.request("POST" if body else "GET", path, body, {"Content-Type": "application/json", **WAIT})
    response = connection.getresponse()
    response.read()
    return response.status, time.perf_counter() - started


def solve_many(port: int, count: int) -> int:
    """Solves small jobs from 64 clients, and returns the number of errors."""

    def client(index: int) -> int:
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)
        return sum(
            call(connection, "/v1/solve/sqrt", f'{{"matrix": [[{n + 4}, 1], [1, 3]]}}')[0] != 200
            for n in range(index, count, 64)
        )

    with ThreadPoolExecutor(64) as pool:
        return sum(pool.map(client, range(64)))


def page_seconds(port: int) -> float:
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)
    queries = ["", "?state=succeeded", "?problem=sqrt&state=failed", "?cursor=5000"]
    return sum(median(call(connection, f"/v1/jobs{query}")[1] for _ in range(50)) for query in queries) / len(queries)


def multiply_jobs(database: Path, times: int) -> None:
    """Copies every job's record under new ids, which is much quicker than solving that many."""
    with closing(sqlite3.connect(database)) as connection, connection:
        columns = ", ".join(
            row[1] for row in connection.execute("PRAGMA table_info(matrec_jobs)") if row[1] not in ("seq", "id")
        )
        (last,) = connection.execute("SELECT MAX(seq) FROM matrec_jobs").fetchone()
        copy = f"INSERT INTO matrec_jobs (id, {columns}) SELECT hex(randomblob(16)), {columns} FROM matrec_jobs"
        connection.executemany(f"{copy} WHERE seq <= ?", [(last,)] * (times - 1))


def load_rows(node: Any, pool: Any) -> Iterator[list[object]]:
    long_jobs = [node.api.submit("sqrt", ENDLESS) for _ in range(max(CORES, 2))]
    with ExitStack() as stack:
        streams = [stack.enter_context(socket.create_connection(("127.0.0.1", node.port))) for _ in range(500)]
        for index, stream in enumerate(streams):
            stream.sendall(
                f"GET /v1/jobs/{long_jobs[index % len(long_jobs)]}/events HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()
            )
        assert all(b"200 OK" in stream.recv(1000) for stream in streams)
        probe, latencies, memories = http.client.HTTPConnection("127.0.0.1", node.port), [], []
        solving = pool.apply_async(solve_many, (node.port, 10_000))
        while not solving.ready():
            latencies.append(call(probe, "/healthz")[1])
            memories.append(node.memory("VmRSS"))
            time.sleep(0.02)
        errors = solving.get()
        assert "matrec_open_streams 500" in node.api.get("/metrics").text
    name = "10,000 jobs from 64 clients, 500 streams open, every core solving"
    yield [name, f"{errors} errors", "", "", f"none: {verdict(errors == 0)}"]
    yield [
        "`/healthz` meanwhile, 99th percentile",
        "",
        "",
        *at_most(1000 * float(np.quantile(latencies, 0.99)), 50, " ms"),
    ]
    early, late = memories[len(memories) // 3], memories[-1]
    yield [
        "Memory at the end",
        f"{late / 1e6:.0f} MB",
        f"a third of the way: {early / 1e6:.0f} MB",
        *at_most(late / early, 1.1),
    ]
    for id in long_jobs:
        node.api.delete(f"/v1/jobs/{id}")
    before = page_seconds(node.port)
    multiply_jobs(node.data_dir / "matrec.db", 10)
    after = page_seconds(node.port)
    yield [
        "A page of the list at 100,000 jobs",
        f"{1000 * after:.2f} ms",
        f"at 10,000: {1000 * before:.2f} ms",
        *at_most(after / before, 2),
    ]


def load() -> str:
    with multiprocessing.get_context("spawn").Pool(1) as pool, Node() as node:
        return comparison(load_rows(node, pool))


def database_seconds(postgres: Any) -> float:
    """The processor time of PostgreSQL's live processes."""
    parent = (Path(postgres.folder) / "data/postmaster.pid").read_text().split()[0]
    ids = [parent, *subprocess.check_output(["pgrep", "-P", parent], text=True).split()]
    return sum(int(Path(f"/proc/{id}/schedstat").read_text().split()[0]) for id in ids) / 1e9


def cluster() -> str:
    def batch(api: Any, body: dict[str, Any], count: int) -> Run:
        return peer(
            lambda: [api.job(id, wait=600) for id in [api.submit("sqrt", body) for _ in range(count)]],
            runs=RUNS // 2 + 1,
        )

    with Postgres() as postgres, tempfile.TemporaryDirectory() as arrays, ExitStack() as stack:
        flags = ["--database-url", postgres.url, "--storage-url", arrays]
        api = stack.enter_context(Node(*flags, "--workers", 0)).api
        stack.enter_context(Node(*flags, "--workers", 1, command="worker", wrapper=["taskset", "-c", "0"]))
        # A fixed amount of work, sized to a second, so that a slowed worker shows.
        steps = api.solve("sqrt", {**ENDLESS, "time_limit": 1})["result"]["iterations"]
        job = {**ENDLESS, "max_iterations": steps}
        one = batch(api, job, 8)
        stack.enter_context(Node(*flags, "--workers", 1, command="worker", wrapper=["taskset", "-c", "1"]))
        two = batch(api, job, 8)
        assert all(finished["state"] == "succeeded" for finished in one.answer + two.answer)
        start = database_seconds(postgres)
        for _ in range(300):
            api.solve("sqrt", {"matrix": [[4]]})
        middle = database_seconds(postgres)
        api.solve("sqrt", {**ENDLESS, "time_limit": 10})
        end = database_seconds(postgres)
    return comparison(
        [
            [
                "8 one-second jobs on two one-core workers",
                f"{two.seconds:.3g} s",
                f"on one: {one.seconds:.3g} s",
                *at_least(one.seconds / two.seconds, 1.8),
            ],
            ["PostgreSQL's processor time for each job", f"{(middle - start) / 0.3:.1f} ms", "", "", "none"],
            ["And for each second that a job runs", f"{(end - middle) * 100:.1f} ms", "", "", "none"],
        ]
    )
