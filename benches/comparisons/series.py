"""Passenger counts of the Hangzhou metro, beside the errors that Xinyu Chen's transdim publishes."""

from collections.abc import Iterator

import numpy as np
import scipy.io
from harness import SHARED

from ..planted import Array
from ..running import at_most, comparison, ours

# transdim draws its masks with this seed, and its blackouts last this many readings.
SEED, BLACKOUT = 1000, 6


def rows() -> Iterator[list[object]]:
    counts = scipy.io.loadmat(SHARED / "metro/tensor.mat")["tensor"].astype(float)
    stations, days, _ = counts.shape
    truth = counts.reshape(stations, -1).T
    truth[truth == 0] = np.nan
    steps = len(truth)

    def uniform(*shape: int) -> Array:
        return np.asarray(np.random.RandomState(SEED).rand(*shape))

    for name, hidden, method, published in [
        ("40% of the cells", uniform(stations, steps).T < 0.4, "BTMF", 30.0),
        ("30% in blackouts", uniform(steps // BLACKOUT, 1).repeat(BLACKOUT, axis=0) < 0.3, "LATC", 28.6),
        ("40% of the station-days", uniform(stations, days).T.repeat(steps // days, axis=0) < 0.4, "TRMF", 37.9),
    ]:
        cells = np.where(hidden, np.nan, truth)
        mine = ours("completion", 1, observed=cells)
        answer = mine.answer
        estimate = answer.left @ answer.right.T + answer.row_offsets[:, None] + answer.col_offsets
        error = np.sqrt(np.nanmean(np.where(hidden, estimate - truth, np.nan) ** 2))
        yield [
            f"{name} hidden: RMSE",
            f"{error:.1f} in {mine}",
            f"{method}: {published}",
            *at_most(error / published, 1),
        ]

    rng = np.random.default_rng(0)
    times = []
    for copies in (1, 10):
        # Each copy is drawn afresh, so that none can be filled from another.
        longer = rng.poisson(np.tile(np.nan_to_num(truth), (copies, 1))).astype(float)
        times.append(ours("completion", 1, observed=np.where(rng.random(longer.shape) < 0.4, np.nan, longer)))
    yield [
        "Ten times the rows",
        times[1],
        f"{steps:,} rows: {times[0]}",
        *at_most(times[1].seconds / times[0].seconds, 12),
    ]


def run() -> str:
    return comparison(rows()) if SHARED.exists() else "Skipped: ../shared/data is absent.\n"
