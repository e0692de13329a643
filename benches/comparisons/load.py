"""Responsiveness and memory under many jobs and streams."""

import http.client
import multiprocessing
import socket
import sqlite3
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from harness import ENDLESS, Node

from ..running import CORES, WAIT, at_most, comparison, verdict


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


def run() -> str:
    with multiprocessing.get_context("spawn").Pool(1) as pool, Node() as node:
        return comparison(load_rows(node, pool))
