"""The Python package with no server: its first call, and one row through its imputer."""

import os
import subprocess
import sys
from pathlib import Path
from statistics import median

import matrec
import numpy as np
from harness import BINARY

from ..running import RUNS, at_least, at_most, comparison, peer
from .limits import numbers

FIRST_FILL = """
import time, matrec, numpy as np, pandas as pd
rng = np.random.default_rng(0)
frame = pd.DataFrame(rng.normal(size=(100, 1)) + 0.3 * rng.normal(size=(100, 4))).mask(rng.random((100, 4)) < 0.1)
frame["kind"] = np.where(frame[0] > 0, "large", "small")
started = time.perf_counter()
matrec.fill(frame)
print(time.perf_counter() - started)
"""
ROW_RUNS = 100


def run() -> str:
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    os.environ["PATH"] = f"{Path(BINARY).parent}{os.pathsep}{os.environ['PATH']}"
    first = median(float(subprocess.check_output([sys.executable, "-c", FIRST_FILL])) for _ in range(RUNS))
    values = numbers(np.random.default_rng(0), 1000, 10)
    row = values[np.isnan(values).any(axis=1)][:1]
    ours, theirs = (imputer.fit(values) for imputer in (matrec.Imputer(), IterativeImputer()))
    mine, rival = (peer(lambda fit=fit: fit.transform(row), ROW_RUNS).seconds for fit in (ours, theirs))  # type: ignore[misc]
    return comparison(
        [
            [
                "The first `matrec.fill` of 100 × 5, with the service's start",
                f"{first:.2f} s",
                "1 s",
                *at_most(first, 1),
            ],
            [
                "One row of 10 through `Imputer`",
                f"{1e3 * mine:.2g} ms",
                f"IterativeImputer: {1e3 * rival:.2g} ms",
                *at_least(rival / mine, 1),
            ],
        ]
    )
