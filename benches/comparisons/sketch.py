"""Sketches against CVXPY and a linear-programming solver, and their memory at scale."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.io
import scipy.optimize
import scipy.sparse
from harness import SHARED

from .. import planted
from ..planted import Array
from ..running import at_least, at_most, comparison, ours, peer, service, verdict

WEIGHT = 0.003


def objective(matrix: Array, a: Array, b: Array, y: Array) -> float:
    return float(np.mean((y - a @ matrix @ b.T) ** 2) / 2 + WEIGHT * np.linalg.norm(matrix, "nuc"))


def cvxpy_fit(tolerance: float, a: Array, b: Array, y: Array) -> Array:
    import cvxpy

    # A variable for A X keeps CVXPY from forming the Kronecker product, and is much faster.
    matrix, half = cvxpy.Variable((a.shape[1], b.shape[1])), cvxpy.Variable((a.shape[0], b.shape[1]))
    cost = cvxpy.sum_squares(y - half @ b.T) / (2 * y.size) + WEIGHT * cvxpy.normNuc(matrix)
    cvxpy.Problem(cvxpy.Minimize(cost), [half == a @ matrix]).solve(solver="SCS", eps=tolerance)
    return np.asarray(matrix.value)


def karate_row() -> list[object]:
    graph = scipy.io.mmread(SHARED / "graphs/karate.mtx").toarray()
    solvable = matched = 0
    with service() as (client, _):
        for seed in range(30):
            a = np.random.default_rng(seed).permuted(np.tile(np.arange(28)[:, None] < 4, 34), axis=0).astype(float)
            y = a @ graph @ a.T
            program = scipy.optimize.linprog(
                np.ones(graph.size), A_eq=scipy.sparse.kron(*[scipy.sparse.csr_matrix(a)] * 2), b_eq=y.ravel()
            )
            if planted.error(program.x, graph.ravel()) < 1e-6:
                result = client.sketch(a, y, algorithm="l1", nonnegative=True)
                solvable += 1
                matched += planted.error(result.matrix, graph) < 1e-9 and bool(result.determined)
    return [
        "`l1` on the karate graph, m = 28, 30 draws",
        f"{matched} exact and determined",
        f"HiGHS: {solvable} exact",
        "",
        f"all: {verdict(matched == solvable)}",
    ]


def rows() -> Iterator[list[object]]:
    truth = planted.gram(50, 10, seed=0)
    data = {name: stack[0] for name, stack in planted.sketches(truth, 1, 60, seed=0).items()}
    nuclear, auto = (
        ours("sketch", **data, penalty="nuclear", penalty_weight=WEIGHT, tolerance=0.1),
        ours("sketch", **data),
    )
    # SCS gets the loosest tolerance that brings it within 1e-5 of our objective. Ours may not be above its.
    for tolerance in (1e-3, 1e-4, 1e-5, 1e-6, 1e-7):
        theirs = peer(partial(cvxpy_fit, tolerance, **data), runs=1)
        if objective(theirs.answer, **data) <= objective(nuclear.answer.matrix, **data) * (1 + 1e-5):
            break
    assert objective(nuclear.answer.matrix, **data) <= objective(theirs.answer, **data) * (1 + 1e-6)
    assert planted.error(auto.answer.matrix, truth) <= planted.error(theirs.answer, truth)
    against = f"CVXPY with SCS at {tolerance:g}, one run: {theirs}"
    yield [
        f"`nuclear` at λ = {WEIGHT} and `tolerance` 0.1, d = 50, m = 60",
        nuclear,
        against,
        *at_least(theirs.seconds / nuclear.seconds, 100),
    ]
    yield ["`auto` on the same, to a lower error", auto, "the same", *at_least(theirs.seconds / auto.seconds, 1000)]

    truth = planted.gram(512, 20, seed=0)
    data = planted.sketches(truth, 8, 128, seed=0)
    mine, size = ours("sketch", 1, **data), sum(stack.nbytes for stack in data.values())
    assert planted.error(mine.answer.matrix, truth) < 1e-3 and mine.answer.determined
    yield [
        "Peak memory, d = 512, rank 20, 8 sketches of m = 128",
        mine,
        f"the input, {size / 1e6:.1f} MB",
        *at_most(mine.memory / size, 10),
    ]
    if SHARED.exists():
        yield karate_row()


def run() -> str:
    return comparison(rows())
