"""Completion of real data, against myFM."""

import contextlib
import io
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from harness import SHARED

from ..planted import Array
from ..running import at_least, at_most, comparison, service, verdict


def entries_of(name: str) -> Any:
    folder = SHARED / name
    if name == "movielens-small":
        ratings = pd.read_csv(folder / "ratings.csv")
        return scipy.sparse.coo_matrix(
            (ratings.rating, [pd.factorize(ratings[key])[0] for key in ("userId", "movieId")])
        )
    table = (
        pd.read_csv(folder / "matrix.csv", header=None)
        if name == "parking"
        else pd.read_csv(folder / "fertility.csv").iloc[:, 4:]
    )
    known = np.nonzero(table.notna().values)
    return scipy.sparse.coo_matrix((table.values[known], known), table.shape)


def myfm_predictions(data: Any, train: Array, test: Array, rank: int) -> tuple[Array, float]:
    import myfm

    rows, cols = data.shape
    features = scipy.sparse.hstack(
        [scipy.sparse.eye(rows, format="csr")[data.row], scipy.sparse.eye(cols, format="csr")[data.col]], format="csr"
    )
    # Its priors assume values of about unit size.
    centre, spread = data.data[train].mean(), data.data[train].std()
    model = myfm.MyFMRegressor(rank=rank, random_seed=0)
    started = time.perf_counter()
    with contextlib.redirect_stderr(io.StringIO()):
        model.fit(
            features[train],
            (data.data[train] - centre) / spread,
            n_iter=200,
            n_kept_samples=195,
            group_shapes=[rows, cols],
        )
    seconds = time.perf_counter() - started
    return np.clip(model.predict(features[test]) * spread + centre, data.data.min(), data.data.max()), seconds


def rows_for(name: str, rank: int, honesty: float) -> Iterator[list[object]]:
    data, splits = entries_of(name), []
    with service() as (client, _):
        for seed in range(10):
            test, train = np.split(np.random.default_rng(seed).permutation(data.nnz), [data.nnz // 10])
            started = time.perf_counter()
            result = client.completion(
                scipy.sparse.coo_matrix((data.data[train], (data.row[train], data.col[train])), data.shape)
            )
            whole = time.perf_counter() - started
            predicted = result.predict(data.row[test], data.col[test])
            assert predicted.lower is not None and predicted.upper is not None
            theirs, their_seconds = myfm_predictions(data, train, test, rank)
            misses = predicted.values - data.data[test]
            covered = np.mean((predicted.lower <= data.data[test]) & (data.data[test] <= predicted.upper))
            errors = [np.sqrt(np.mean(x**2)) for x in (misses, theirs - data.data[test])]
            splits.append(
                [*errors, result.holdout_rmse, 100 * covered, result.report["solve_seconds"], whole, their_seconds]
            )
    rmse, their_rmse, holdout, covered, seconds, whole, their_seconds = np.array(splits, dtype=float).mean(axis=0)
    yield [
        f"{name}: test RMSE",
        f"{rmse:.4g}",
        f"myFM, rank {rank}: {their_rmse:.4g}",
        *at_most(rmse / their_rmse, 1.01),
    ]
    speed, target = at_least(their_seconds / seconds, 5)
    yield [
        f"{name}: time",
        f"{seconds:.3g} s ({whole:.3g} s by HTTP)",
        f"{their_seconds:.3g} s",
        speed,
        "none" if name == "fertility" else target,
    ]
    yield [
        f"{name}: `holdout_rmse`",
        f"{holdout:.4g}",
        "the test RMSE",
        *at_most(100 * abs(holdout / rmse - 1), honesty, "% off"),
    ]
    yield [
        f"{name}: 90% intervals",
        "",
        "the test entries",
        f"{covered:.1f}% covered",
        f"85 to 95%: {verdict(85 <= covered <= 95)}",
    ]


def run() -> str:
    if not SHARED.exists():
        return "Skipped: ../shared/data is absent.\n"
    sets = [("movielens-small", 10, 10), ("parking", 20, 10), ("fertility", 20, 25)]
    return comparison(row for data_set in sets for row in rows_for(*data_set))
