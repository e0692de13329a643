"""Small jobs a second, against FastAPI, Celery and Redis."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from statistics import median

import httpx
from harness import Node, eventually, free_port

from .. import planted
from ..running import CORES, WAIT, at_least, comparison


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


def run() -> str:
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
