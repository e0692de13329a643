"""What HTTP, storage and diagnosis add to a solve."""

import http.client
import json
import time
from collections.abc import Iterator
from contextlib import closing
from statistics import median

import numpy as np
from harness import Node, npy, npz

from .. import planted
from ..running import RUNS, WAIT, at_most, comparison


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
            body = request.read()
            for _ in range(RUNS):
                started = time.perf_counter()
                # httpx copies a large body several times, which is no cost of the service's.
                with closing(http.client.HTTPConnection("127.0.0.1", node.port)) as connection:
                    connection.request("POST", request.url.path, body, dict(request.headers))
                    result = json.load(connection.getresponse())["result"]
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


def run() -> str:
    return comparison(overhead_rows())
