"""How often a completion's verdict misleads, under gaps of each pattern."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from .. import planted
from ..planted import Array
from ..running import on_all_cores, service, table

SEEDS = 100
EXACT = 1e-6
# A noisy answer is wrong if its 90% intervals cover less of the gaps than this.
LEAST_COVERAGE = 0.7
# It is good if they cover the first share, and its error is below the second share of the column means'.
GOOD_COVERAGE, USEFUL = 0.8, 0.5

Rng = np.random.Generator


def at_random(values: Array, rng: Rng) -> Array:
    return rng.random(values.shape) < rng.uniform(0.1, 0.7)


def banded(values: Array, rng: Rng) -> Array:
    """Each row is seen through a window of the columns, as a tracked point is."""
    rows, cols = values.shape
    lengths = np.round(cols * rng.uniform(0.2, 0.5) * rng.uniform(0.7, 1.3, rows))
    starts = rng.uniform(-0.5 * lengths, cols - 0.5 * lengths).round().clip(0, cols - lengths)
    return np.asarray((np.arange(cols) < starts[:, None]) | (np.arange(cols) >= (starts + lengths)[:, None]))


def block(values: Array, rng: Rng) -> Array:
    """Some rows lack their last columns."""
    rows, cols = values.shape
    return np.outer(np.arange(rows) < rows * rng.uniform(0.1, 0.4), np.arange(cols) >= cols * rng.uniform(0.5, 0.8))


def staggered(values: Array, rng: Rng) -> Array:
    """Some rows stop, each at a column of its own."""
    rows, cols = values.shape
    stops = np.where(rng.random(rows) < rng.uniform(0.3, 0.8), rng.integers(cols // 3, cols, rows), cols)
    return np.asarray(np.arange(cols) >= stops[:, None])


def censored(values: Array, rng: Rng) -> Array:
    blurred = values + rng.uniform(0, 0.3) * values.std() * rng.normal(size=values.shape)
    return np.asarray(blurred < np.quantile(blurred, rng.uniform(0.1, 0.3)))


PATTERNS: dict[str, Callable[[Array, Rng], Array]] = {
    "Random": at_random,
    "Banded": banded,
    "Block": block,
    "Staggered": staggered,
    "Censored": censored,
}


def draw(pattern: str, is_noisy: bool, seed: int) -> tuple[Array, Array]:
    """A matrix of rank 1 to 4 and its gaps. In half of them the columns are steps in time."""
    rng = np.random.default_rng([list(PATTERNS).index(pattern), is_noisy, seed])
    rows, cols, rank = rng.integers(60, 200), rng.integers(20, 50), rng.integers(1, 5)
    right = rng.normal(size=(cols, rank))
    if rng.random() < 0.5:
        right = right[0] + right.cumsum(axis=0) / np.sqrt(cols) * 2
    values = rng.normal(size=(rows, rank)) @ right.T
    values += is_noisy * values.std() * 10 ** rng.uniform(-2, -0.5) * rng.normal(size=values.shape)
    return values, PATTERNS[pattern](values, rng)


def judge(client: Any, pattern: str, is_noisy: bool, seed: int) -> list[bool]:
    """Whether the answer is assured, wrongly assured, good, and good but undetermined."""
    truth, gaps = draw(pattern, is_noisy, seed)
    cells = np.where(gaps, np.nan, truth)
    result = client.completion(cells)
    if "lower" in result:
        covered = ((result.lower <= truth) & (truth <= result.upper))[gaps].mean()
        means = np.broadcast_to(np.nanmean(cells, axis=0), truth.shape)
        is_useful = np.linalg.norm((result.filled - truth)[gaps]) < USEFUL * np.linalg.norm((means - truth)[gaps])
        is_right, is_good = covered >= LEAST_COVERAGE, covered >= GOOD_COVERAGE and is_useful
    else:
        is_right = is_good = planted.error(result.filled, truth) <= EXACT
    is_assured = bool(result.converged and result.determined)
    return [is_assured, is_assured and not is_right, bool(is_good), bool(is_good and not result.determined)]


def summary(name: str, outcomes: list[list[bool]]) -> list[object]:
    assured, wrong, good, doubted = np.sum(outcomes, axis=0)
    shares = [f"{count} ({100 * count / max(of, 1):.1f}%)" for count, of in [(wrong, len(outcomes)), (doubted, good)]]
    return [name, len(outcomes), assured, shares[0], good, shares[1]]


def run() -> str:
    with service() as (client, _):
        outcomes = {
            f"{pattern}, {'noisy' if is_noisy else 'exact'}": on_all_cores(
                judge, [(client, pattern, is_noisy, seed) for seed in range(SEEDS)]
            )
            for pattern, is_noisy in product(PATTERNS, [False, True])
        }
    outcomes["All"] = [outcome for family in outcomes.values() for outcome in family]
    headings = ["Gaps", "Problems", "Assured", "Wrongly assured", "Good", "Good but undetermined"]
    return table(headings, [summary(*family) for family in outcomes.items()])
