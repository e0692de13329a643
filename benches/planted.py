"""Problems with known answers, generated independently of the product."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

Array = NDArray[Any]
RATING_NOISE = 0.75


def error(estimate: Array, truth: Array) -> float:
    return float(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


def measure(vectors: Array, matrix: Array) -> Array:
    return np.asarray(((vectors.conj() @ matrix) * vectors).sum(axis=1).real)


@dataclass
class Completion:
    left: Array
    right: Array
    rows: Array
    cols: Array

    def __post_init__(self) -> None:
        pieces = zip(np.array_split(self.rows, 100), np.array_split(self.cols, 100), strict=True)
        self.values = np.concatenate([np.einsum("ij,ij->i", self.left[i], self.right[j]) for i, j in pieces])

    def arrays(self) -> dict[str, Any]:
        return {"shape": (len(self.left), len(self.right)), "rows": self.rows, "cols": self.cols, "values": self.values}

    def sparse(self) -> Any:
        return scipy.sparse.coo_matrix((self.values, (self.rows, self.cols)), self.arrays()["shape"])

    def error(self, left: Array, right: Array) -> float:
        """The relative error of left @ right.T, without forming it."""

        def norm(a: Array, b: Array) -> float:
            first, second = (np.asarray(np.linalg.qr(x, mode="r")) for x in (a, b))
            return float(np.linalg.norm(first @ second.T))

        return norm(np.hstack([left, -self.left]), np.hstack([right, self.right])) / norm(self.left, self.right)

    def error_of(self, result: Any) -> float:
        rows, cols = result.row_offsets, result.col_offsets
        left = np.column_stack([result.left, rows, np.ones_like(rows)])
        return self.error(left, np.column_stack([result.right, np.ones_like(cols), cols]))


def completion(shape: tuple[int, int], rank: int, condition: float, ratio: float, seed: int) -> Completion:
    """`ratio` entries for each unknown; from 1.5 up, redrawn until every line has `rank` of them."""
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.standard_normal((side, rank)))[0] * np.sqrt(side) for side in shape)
    count = round(ratio * rank * (sum(shape) - rank))
    while True:
        rows, cols = np.divmod(rng.choice(shape[0] * shape[1], count, replace=False), shape[1])
        if (
            ratio < 1.5
            or min(np.bincount(x, minlength=n).min() for x, n in zip((rows, cols), shape, strict=True)) >= rank
        ):
            return Completion(left * np.geomspace(1, 1 / condition, rank), right, rows.astype("i4"), cols.astype("i4"))


def ratings(shape: tuple[int, int], count: int, seed: int) -> Any:
    """About `count` half-star ratings of rank 10 with offsets. Some users and items have very many, and most few."""
    rng = np.random.default_rng(seed)
    activity, popularity = (rng.lognormal(0, spread, side) for spread, side in zip((1.0, 1.5), shape, strict=True))
    activity, popularity = activity / activity.sum() * count, popularity / popularity.sum()
    left, right = (rng.standard_normal((side, 10)) * np.geomspace(0.55, 0.3, 10) for side in shape)
    offsets = [0.4 * rng.standard_normal(side) for side in shape]
    blocks = []
    for rows in np.array_split(np.arange(shape[0]), max(1, count // 500_000)):
        # Some more are drawn, as repeats are dropped.
        drawn = np.repeat(rows, 20 + rng.poisson(1.12 * activity[rows]))
        row, col = np.divmod(np.unique(drawn * shape[1] + rng.choice(shape[1], len(drawn), p=popularity)), shape[1])
        values = 3.5 + offsets[0][row] + offsets[1][col] + np.einsum("ij,ij->i", left[row], right[col])
        stars = np.clip(np.round(2 * (values + RATING_NOISE * rng.standard_normal(len(row)))) / 2, 0.5, 5)
        blocks.append((stars.astype("f4"), row.astype("i4"), col.astype("i4")))
    stars, row, col = map(np.concatenate, zip(*blocks, strict=True))
    return scipy.sparse.coo_matrix((stars, (row, col)), shape)


def psd(
    size: int, rank: int, count: int, outliers: float, seed: int, toeplitz: bool = False
) -> tuple[Array, Array, Array]:
    """The vectors, the values with a share of standard Gaussian outliers, and the truth."""
    rng = np.random.default_rng(seed)
    factor: Array = rng.standard_normal((size, rank))
    vectors: Array = rng.standard_normal((count, size))
    if toeplitz:
        factor = np.exp(2j * np.pi * np.outer(np.arange(size), rng.random(rank))) * np.sqrt(rng.random(rank))
        vectors = (vectors + 1j * rng.standard_normal((count, size))) / np.sqrt(2)
    values = (abs(vectors.conj() @ factor) ** 2).sum(axis=1)
    corrupt = rng.choice(count, round(outliers * count), replace=False)
    values[corrupt] += rng.standard_normal(len(corrupt))
    return vectors, values, factor @ factor.conj().T


def sketches(truth: Array, count: int, size: int, seed: int) -> dict[str, Array]:
    """Gaussian sketches with noise of 0.1."""
    rng = np.random.default_rng(seed)
    a, b = (rng.standard_normal((count, size, side)) for side in truth.shape)
    return {"a": a, "b": b, "y": a @ truth @ b.transpose(0, 2, 1) + 0.1 * rng.standard_normal((count, size, size))}


def gram(size: int, rank: int, seed: int) -> Array:
    factor = np.random.default_rng([seed, 1]).standard_normal((size, rank))
    return np.asarray(factor @ factor.T)
