"""Sensing and square roots against NumPy and SciPy."""

from functools import partial

import numpy as np
import scipy.linalg

from .. import planted
from ..planted import Array
from ..running import RUNS, Run, at_least, at_most, comparison, ours, peer


def eigh_root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    half = vectors * values**0.25
    return np.asarray(half @ half.T)


def one_turn(matrix: Array) -> list[Run]:
    """Ours, sqrtm and eigh. Answers are dropped once checked, or they would count as the next peer's memory."""
    runs = [ours("sqrt", 3, matrix=matrix)]
    root = runs[0].answer.matrix
    runs[0].answer = None
    for work, count in [(scipy.linalg.sqrtm, 1), (eigh_root, 3)]:
        runs.append(peer(partial(work, matrix), count))
        assert planted.error(root, runs[-1].answer) < 1e-12
        runs[-1].answer = None
    return runs


def square_root() -> str:
    matrix = planted.gram(2000, 4000, seed=0)
    # In turns, so that a drift in the machine's speed falls on all.
    turns = [one_turn(matrix) for _ in range(RUNS)]
    mine, *peers = (sorted(runs, key=lambda run: run.seconds)[RUNS // 2] for runs in zip(*turns, strict=True))
    return comparison(
        ["`auto`, n = 2000", mine, f"{name}: {theirs}", *at_least(theirs.seconds / mine.seconds, target)]
        for (name, target), theirs in zip([("scipy.linalg.sqrtm", 3), ("NumPy's eigh", 1)], peers, strict=True)
    )


def listed_steps(vectors: Array, values: Array, steps: int) -> Array:
    matrix = values.max() * np.eye(vectors.shape[1])
    for _ in range(steps):
        gradient = (vectors.T * np.sinh(planted.measure(vectors, matrix) - values)) @ vectors
        matrix -= 1e-3 * gradient / np.linalg.norm(gradient)
    return np.asarray(matrix)


def cholesky_fit(vectors: Array, values: Array) -> Array:
    kernel = vectors @ vectors.T
    kernel *= kernel
    weights = scipy.linalg.cho_solve(
        scipy.linalg.cho_factor(kernel.T, overwrite_a=True, check_finite=False), values, check_finite=False
    )
    return np.asarray((vectors.T * weights) @ vectors)


def sensing() -> str:
    vectors = np.random.default_rng(0).standard_normal((4000, 500))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    values = planted.measure(vectors, planted.gram(500, 500, seed=0) / 500)
    few = {"vectors": vectors[:500], "values": values[:500]}
    descent = {"algorithm": "gd", "sharpness": 1, "step_size": 1e-3, "delta": 1e-12}
    stepped, listed = (
        ours("sensing", **few, **descent, max_iterations=5000),
        peer(lambda: listed_steps(**few, steps=50)),
    )
    assert stepped.answer.report["iterations"] == 5000
    step, listed_step = stepped.seconds / 5000, listed.seconds / 50
    mine, theirs = ours("sensing", vectors=vectors, values=values), peer(lambda: cholesky_fit(vectors, values))
    assert planted.error(mine.answer.matrix, theirs.answer) < 1e-10
    return comparison(
        [
            [
                "A `gd` step, n = m = 500",
                f"{1e6 * step:.0f} µs",
                f"the listing in NumPy: {1e6 * listed_step:.0f} µs",
                *at_least(listed_step / step, 100),
            ],
            [
                "`auto`, n = 500, m = 4000",
                mine,
                f"Cholesky of K: {theirs}",
                *at_least(theirs.seconds / mine.seconds, 1),
            ],
            *tensors(),
        ]
    )


def tensors() -> list[list[object]]:
    """A diffusion scan's voxels, which share 64 directions."""
    rng = np.random.default_rng(0)
    vectors, factors = rng.standard_normal((64, 3)), rng.standard_normal((1_000_000, 3, 5))
    design = np.einsum("ki,kj->kij", vectors, vectors).reshape(64, 9)
    values = (factors @ factors.mT).reshape(-1, 9) @ design.T + 0.1 * rng.standard_normal((len(factors), 64))
    theirs = peer(lambda: values @ np.linalg.pinv(design).T)
    plain, screened = (ours("sensing", 3, vectors=vectors, values=values, loss=loss) for loss in ("l2", None))
    assert planted.error(plain.answer.matrix.reshape(-1, 9), theirs.answer) < 1e-10
    rival = f"NumPy's one product with the pseudo-inverse: {theirs.seconds:.3g} s"
    return [
        [
            "A million 3 × 3 tensors, `loss=l2`: our time over theirs",
            plain,
            rival,
            *at_most(plain.seconds / theirs.seconds, 3),
        ],
        ["The same, screened for outliers", screened, rival, f"{screened.seconds / theirs.seconds:.3g}×", "none"],
    ]
