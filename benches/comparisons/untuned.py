"""With no settings and with the diagnosis, against the strongest rivals, which are told the rank."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.sparse

from .. import planted
from ..planted import Array
from ..running import Run, at_least, comparison, ours_in_all, peer
from .completion import GOAL, cmfrec_fit

# Our error may be this many times the rival's.
NEAR = 1.05


def row(name: str, mine: Run, rival: str, theirs: Run, target: float) -> list[object]:
    return [name, mine, f"{rival}: {theirs}", *at_least(theirs.seconds / mine.seconds, target)]


def noisy(shape: tuple[int, int], rank: int, known: float, noise: float) -> tuple[Array, Array]:
    """The table with its gaps, and the truth, whose cells have a variance of 1."""
    rng = np.random.default_rng(0)
    truth = rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1])) / np.sqrt(rank)
    return np.where(rng.random(shape) < known, truth + noise * rng.standard_normal(shape), np.nan), truth


def estimate(mine: Run) -> Array:
    answer = mine.answer
    return np.asarray(answer.left @ answer.right.T + answer.row_offsets[:, None] + answer.col_offsets)


def refilled(table: Array, rank: int, rounds: int) -> Array:
    """Fills the gaps with the last estimate, and takes one step of subspace iteration, in turns."""
    gaps = np.isnan(table)
    filled, right = np.where(gaps, 0, table), np.random.default_rng(0).standard_normal((table.shape[1], rank))
    for _ in range(rounds):
        left = np.linalg.qr(filled @ right)[0]
        right = filled.T @ left
        np.copyto(filled, fit := left @ right.T, where=gaps)
    return np.asarray(fit)


def roots(stack: Array) -> Array:
    values, vectors = np.linalg.eigh(stack)
    return np.asarray((vectors * np.sqrt(values)[:, None, :]) @ vectors.transpose(0, 2, 1))


def rows() -> Iterator[list[object]]:
    problem = planted.completion((10_000, 10_000), 10, 2, 4, seed=0)
    mine = ours_in_all("completion", observed=problem.sparse())
    theirs = peer(partial(cmfrec_fit, problem.sparse(), 10, 24, False), runs=3)
    assert problem.error_of(mine.answer) <= min(GOAL, problem.error(*theirs.answer))
    yield row("10,000 × 10,000, rank 10, 0.8 million exact entries", mine, "cmfrec, 24 Cholesky sweeps", theirs, 4)

    table, truth = noisy((1500, 1500), 40, 0.4, 0.1)
    known = np.nonzero(~np.isnan(table))
    entries = scipy.sparse.coo_matrix((table[known], known), table.shape)
    mine, theirs = ours_in_all("completion", observed=table), peer(partial(cmfrec_fit, entries, 40, 10, True), runs=3)
    assert planted.error(estimate(mine), truth) <= NEAR * planted.error(theirs.answer[0] @ theirs.answer[1].T, truth)
    yield row("1500 × 1500, rank 40, 40% known, noise 0.1", mine, "cmfrec, 10 CG sweeps", theirs, 1.5)

    table, truth = noisy((5000, 1000), 10, 0.9, 0.3)
    mine, theirs = ours_in_all("completion", observed=table), peer(partial(refilled, table, 10, 8))
    assert planted.error(estimate(mine), truth) <= NEAR * planted.error(theirs.answer, truth)
    yield row("5000 × 1000, rank 10, 90% known, noise 0.3", mine, "NumPy, 8 rounds of refilling", theirs, 0.5)

    factors = np.random.default_rng(0).standard_normal((100_000, 3, 3))
    stack = factors @ factors.transpose(0, 2, 1)
    mine, theirs = ours_in_all("sqrt", matrix=stack), peer(partial(roots, stack))
    assert planted.error(mine.answer.matrix, theirs.answer) < 1e-9
    yield row("Roots of 100,000 matrices of 3 × 3", mine, "NumPy's batched `eigh`", theirs, 2)


def run() -> str:
    return comparison(rows())
