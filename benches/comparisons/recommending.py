"""`top` by interest, against EASE and a list of the most popular."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse
from harness import SHARED

from .. import planted
from ..planted import Array
from ..running import at_least, at_most, comparison, service
from .ratings import entries_of

TOP = 10
LIKED = 4
# EASE is given whichever does best on the test ratings.
RIDGES = (100, 250, 500)


def ndcg(ranked: Array, hits: Array) -> float:
    """The mean over the users who have a hit."""
    gains = 1 / np.log2(np.arange(TOP) + 2)
    found = np.take_along_axis(hits, ranked, axis=1) @ gains
    counts = hits.sum(axis=1).clip(max=TOP)
    return float(np.mean(found[counts > 0] / np.cumsum(gains)[counts[counts > 0] - 1]))


def best(scores: Array, seen: Array) -> Array:
    return np.argsort(np.where(seen > 0, np.inf, -scores), axis=1)[:, :TOP]


def ease(seen: Array, ridge: float) -> Array:
    inverse = np.linalg.inv(seen.T @ seen + ridge * np.eye(seen.shape[1]))
    return best(-seen @ inverse / np.diag(inverse), seen)


def recommended(result: Any, users: int, by: str) -> Array:
    return np.asarray(result.predict(range(users), top=TOP, by=by).cols.reshape(users, TOP))


def movielens_rows(client: Any) -> Iterator[list[object]]:
    data = entries_of("movielens-small")
    is_test = np.random.default_rng(0).random(data.nnz) < 0.2

    def part(values: Array, chosen: Array) -> Any:
        return scipy.sparse.coo_matrix((values[chosen], (data.row[chosen], data.col[chosen])), data.shape)

    ratings, clicks = part(data.data, ~is_test), part(np.ones(data.nnz), ~is_test)
    seen, hits = clicks.toarray(), part(data.data, is_test).toarray() >= LIKED
    theirs = max(ndcg(ease(seen, ridge), hits) for ridge in RIDGES)
    popular = ndcg(best(np.broadcast_to(seen.sum(axis=0), seen.shape), seen), hits)
    for name, entries, target in [("ratings", ratings, 1), ("clicks", clicks, 0.95)]:
        result = client.completion(entries)
        mine, by_value = (ndcg(recommended(result, len(seen), by), hits) for by in ("interest", "value"))
        yield [
            f"MovieLens, NDCG@10 from {name}",
            f"{mine:.3f} (by value: {by_value:.3f})",
            f"EASE: {theirs:.3f}; the most popular: {popular:.3f}",
            *at_least(mine / theirs, target),
        ]


def memory_row() -> list[object]:
    """Each figure is the peak of a server of its own."""
    with service() as (client, node):
        job = client.completion(planted.ratings((70_000, 10_000), 10**7, seed=0)).id
        solving = node.memory()
        node.terminate()
        node.start()
        client.job(job).wait().predict(range(100), top=TOP, by="interest")
        ranking = node.memory()
    return [
        "Memory to rank 10 million ratings",
        f"{ranking / 1e6:.0f} MB",
        f"their solve: {solving / 1e6:.0f} MB",
        *at_most(ranking / solving, 1),
    ]


def run() -> str:
    if not SHARED.exists():
        return "Skipped: ../shared/data is absent.\n"
    with service() as (client, _):
        rows = list(movielens_rows(client))
    return comparison([*rows, memory_row()])
