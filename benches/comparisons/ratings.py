"""Completion of real data, against myFM."""

import contextlib
import io
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from harness import SHARED

from .. import planted
from ..planted import Array
from ..running import at_least, at_most, comparison, ours_in_all, seconds_of, service, verdict

SWEEPS = 200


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


def myfm_predictions(data: Any, train: Array, test: Array, rank: int, sweeps: int = SWEEPS) -> tuple[Array, float]:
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
            n_iter=sweeps,
            n_kept_samples=max(sweeps - 5, 1),
            group_shapes=[rows, cols],
        )
    seconds = time.perf_counter() - started
    return np.clip(model.predict(features[test]) * spread + centre, data.data.min(), data.data.max()), seconds


def split_scores(client: Any, data: Any, rank: int, seed: int) -> dict[str, float]:
    test, train = np.split(np.random.default_rng(seed).permutation(data.nnz), [data.nnz // 10])
    known = scipy.sparse.coo_matrix((data.data[train], (data.row[train], data.col[train])), data.shape)
    cells, truth = (data.row[test], data.col[test]), data.data[test]

    def rmse(values: Array) -> float:
        return float(np.sqrt(np.mean((values - truth) ** 2)))

    started = time.perf_counter()
    result = client.completion(known)
    whole = time.perf_counter() - started
    low_rank = result if result.report["algorithm"] == "bayes" else client.completion(known, algorithm="bayes")
    predicted, (theirs, their_seconds) = result.predict(*cells), myfm_predictions(data, train, test, rank)
    return {
        "rmse": rmse(predicted.values),
        "seconds": seconds_of(result),
        "whole": whole,
        "holdout": result.holdout_rmse,
        "covered": 100 * np.mean((predicted.lower <= truth) & (truth <= predicted.upper)),
        "is_blend": low_rank is not result,
        "low_rank_rmse": rmse(low_rank.predict(*cells).values),
        "low_rank_seconds": seconds_of(low_rank),
        "their_rmse": rmse(theirs),
        "their_seconds": their_seconds,
    }


def rows_for(name: str, rank: int, honesty: float) -> Iterator[list[object]]:
    data = entries_of(name)
    with service() as (client, _):
        mean = pd.DataFrame([split_scores(client, data, rank, seed) for seed in range(10)]).mean()
    yield [
        f"{name}: test RMSE",
        f"{mean.rmse:.4g}",
        f"myFM, rank {rank}: {mean.their_rmse:.4g}",
        *at_most(mean.rmse / mean.their_rmse, 1),
    ]
    yield [
        f"{name}: time",
        f"{mean.seconds:.3g} s ({mean.whole:.3g} s by HTTP)",
        f"{mean.their_seconds:.3g} s",
        *at_least(mean.their_seconds / mean.seconds, 10),
    ]
    if mean.is_blend:
        yield [
            f"{name}: time of `bayes` alone",
            f"{mean.low_rank_seconds:.3g} s, to an RMSE of {mean.low_rank_rmse:.4g}",
            f"{mean.their_seconds:.3g} s",
            *at_least(mean.their_seconds / mean.low_rank_seconds, 10),
        ]
    yield [
        f"{name}: `holdout_rmse`",
        f"{mean.holdout:.4g}",
        "the test RMSE",
        *at_most(100 * abs(mean.holdout / mean.rmse - 1), honesty, "% off"),
    ]
    yield [
        f"{name}: 90% intervals",
        "",
        "the test entries",
        f"{mean.covered:.1f}% covered",
        f"85 to 95%: {verdict(85 <= mean.covered <= 95)}",
    ]


def run() -> str:
    if not SHARED.exists():
        return "Skipped: ../shared/data is absent.\n"
    sets = [("movielens-small", 10, 10), ("parking", 20, 10), ("fertility", 20, 25)]
    return comparison(row for data_set in sets for row in rows_for(*data_set))


def scale_rows() -> Iterator[list[object]]:
    first = None
    for shape, count in [((70_000, 10_000), 10**7), ((480_000, 18_000), 10**8)]:
        data = planted.ratings(shape, count, seed=0)
        is_test = np.zeros(data.nnz, bool)
        is_test[:: data.nnz // 100_000] = True
        with tempfile.TemporaryDirectory() as folder:
            path, known = Path(folder) / "ratings.npz", ~is_test
            np.savez(path, shape=shape, rows=data.row[known], cols=data.col[known], values=data.data[known])
            mine = ours_in_all("completion", 1, observed=path)
        fit, rows, cols = mine.answer, data.row[is_test], data.col[is_test]
        estimates = (fit.left[rows] * fit.right[cols]).sum(axis=1) + fit.row_offsets[rows] + fit.col_offsets[cols]
        rmse = np.sqrt(np.mean((estimates - data.data[is_test]) ** 2))
        assert fit.converged and rmse < planted.RATING_NOISE * 1.05
        name = f"{data.nnz / 1e6:.0f} million ratings of {shape[0]:,} × {shape[1]:,}, to an RMSE of {rmse:.3f}"
        if first is None:
            # The difference leaves out what it spends before the first sweep.
            few, more = (myfm_predictions(data, known, is_test, 10, sweeps)[1] for sweeps in (1, 4))
            first, theirs = mine, few + (more - few) / 3 * (SWEEPS - 1)
            yield [name, mine, f"myFM, {SWEEPS} sweeps, from 4: {theirs:.0f} s", *at_least(theirs / mine.seconds, 10)]
        else:
            yield [name, mine, f"the case above: {first.seconds:.3g} s", *at_most(mine.seconds / first.seconds, 15)]
            yield [
                "Its peak memory",
                f"{mine.memory / 1e6:.0f} MB",
                "",
                *at_most(mine.memory / data.nnz, 56, " bytes an entry"),
            ]


def at_scale() -> str:
    return comparison(scale_rows())
