"""Small jobs a second, against FastAPI, Celery and Redis."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import httpx
import numpy as np
from harness import Node, eventually, free_port

from .. import planted
from ..running import CORES, RUNS, WAIT, at_least, comparison


def jobs_a_second(urls: list[str], folder: str) -> list[float]:
    """For each service, the better of two numbers of clients, each the median of runs of four seconds."""
    body = json.dumps({"matrix": planted.gram(50, 100, seed=0).tolist()})
    headers = {"Content-Type": "application/json", **WAIT}
    script = Path(folder) / "post.lua"
    script.write_text(
        f'wrk.method = "POST"\nwrk.body = [==[{body}]==]\n'
        + "".join(f'wrk.headers["{k}"] = "{v}"\n' for k, v in headers.items())
    )

    def await_one_job(url: str) -> None:
        eventually(
            lambda: httpx.post(url, content=body, headers=headers, timeout=60, trust_env=False).status_code == 200
        )

    def rate(url: str, clients: int) -> float:
        report = subprocess.check_output(
            ["wrk", "-t1", f"-c{clients}", "-d4", "--timeout", "30", "-s", script, url], text=True
        )
        assert "Non-2xx" not in report and "Socket errors" not in report, report
        # The jobs that wrk left queued must not run in the next turn.
        await_one_job(url)
        return float(report.split("Requests/sec:")[1].split()[0])

    for url in urls:
        await_one_job(url)
    # In turns, so that a drift in the machine's speed falls on both.
    rates = [[[rate(url, clients) for url in urls] for clients in (8, 32)] for _ in range(RUNS)]
    return list(np.median(rates, axis=0).max(axis=0))


def run() -> str:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        node = stack.enter_context(Node())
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
        urls = [f"{server}/v1/solve/sqrt" for server in (node.url, f"http://127.0.0.1:{port}")]
        mine, theirs = jobs_a_second(urls, folder)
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
