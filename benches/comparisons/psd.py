"""PSD recovery against CVXPY, and its memory at scale."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .. import planted
from ..planted import Array
from ..running import Run, at_least, at_most, comparison, ours, peer

GOAL = 1e-6


def cvxpy_fit(vectors: Array, values: Array, **options: Any) -> Array:
    import cvxpy

    matrix = cvxpy.Variable((vectors.shape[1],) * 2, PSD=True)
    lifted = np.einsum("ki,kj->kij", vectors, vectors).reshape(len(vectors), -1)
    cvxpy.Problem(cvxpy.Minimize(cvxpy.norm1(values - lifted @ cvxpy.vec(matrix, order="C")))).solve(**options)
    return np.asarray(matrix.value)


def fastest_peer(vectors: Array, values: Array, truth: Array) -> tuple[Run, str]:
    """Each solver gets the loosest tolerance at which it reaches the goal."""
    found: list[tuple[float, Any, str]] = []
    tolerances = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9)
    for solver, names, ladder in [
        ("CLARABEL", ["tol_gap_abs", "tol_gap_rel", "tol_feas"], tolerances[2:]),
        ("SCS", ["eps"], tolerances),
    ]:
        for tolerance in ladder:
            fit = partial(cvxpy_fit, vectors, values, solver=solver, **dict.fromkeys(names, tolerance))
            # SCS can run for many minutes, so it is stopped once it has lost.
            trial = peer(partial(fit, time_limit_secs=found[0][0]) if found else fit, runs=1)
            if planted.error(trial.answer, truth) <= GOAL:
                found.append((trial.seconds, fit, f"CVXPY with {solver} at {tolerance:g}"))
                break
            if found and trial.seconds > found[0][0]:
                break
    _, fit, name = min(found, key=lambda entry: entry[0])
    return peer(fit, runs=3), name


def rows() -> Iterator[list[object]]:
    vectors, values, truth = planted.psd(40, 3, 600, 0.05, seed=0)
    theirs, name = fastest_peer(vectors, values, truth)
    for algorithm, settings, target in [
        ("robust_phaselift", {"tolerance": 1e-3}, 100),
        ("irls", {"rank": 3, "tolerance": 1e-7}, 1000),
    ]:
        mine = ours("psd", vectors=vectors, values=values, algorithm=algorithm, **settings)
        assert planted.error(mine.answer.matrix, truth) <= GOAL
        yield [
            f"`{algorithm}`, n = 40, m = 600, 5% outliers, to 1e-6",
            mine,
            f"{name}: {theirs}",
            *at_least(theirs.seconds / mine.seconds, target),
        ]

    vectors, values, truth = planted.psd(1000, 5, 30_000, 0.1, seed=0)
    mine = ours("psd", 1, vectors=vectors, values=values, algorithm="irls", rank=5)
    assert planted.error(mine.answer.matrix, truth) <= GOAL
    name = "Peak memory of `irls`, n = 1000, m = 30,000"
    yield [name, mine, f"the vectors, {vectors.nbytes / 1e6:.0f} MB", *at_most(mine.memory / vectors.nbytes, 1.5)]


def run() -> str:
    return comparison(rows())
