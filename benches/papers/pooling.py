"""How often 95% intervals hold the truth, when draws are pooled by Rubin's rules."""

import io
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from ..planted import Array
from ..running import on_all_cores, service, table

SAMPLES, ROWS, DRAWS = 400, 400, 10
ESTIMANDS = [
    "Mean",
    "Slope",
    "Logistic coefficient",
    "Interaction",
    "Share at zero",
    "Share at a cap",
    "Upper quartile",
]
# What is spent and scored has a standard normal behind it, which is cut off below at 0 and above at CAP.
CAP, QUARTILE = 0.5, stats.norm.ppf(0.75)
TRUTHS = np.array([0, 0.5, 0.8, 0.4, 0.5, stats.norm.sf(CAP), 0.75])


def sample(rng: np.random.Generator) -> pd.DataFrame:
    a, b, c = rng.multivariate_normal(np.zeros(3), 0.4 + 0.6 * np.eye(3), ROWS).T
    is_ill = rng.random(ROWS) < special.expit(TRUTHS[2] * a - 0.4 * b)
    y = TRUTHS[1] * a + 0.3 * b + rng.normal(size=ROWS)
    z = 0.5 * a + 0.3 * b + TRUTHS[3] * a * b + rng.normal(size=ROWS)
    rows = pd.DataFrame({"a": a, "b": b, "c": c, "y": y, "z": z, "state": np.where(is_ill, "ill", "well")})
    rows["spent"] = np.expm1(np.maximum(0.6 * c + 0.8 * rng.normal(size=ROWS), 0))
    rows["score"] = np.minimum(0.6 * a + 0.8 * rng.normal(size=ROWS), CAP)
    return rows.round(3)


def regression(columns: list[Any], response: Array) -> tuple[float, float]:
    """The first column's coefficient and its variance."""
    design = np.column_stack([*columns, np.ones(ROWS)])
    inverse = np.linalg.inv(design.T @ design)
    found = inverse @ design.T @ response
    return found[0], inverse[0, 0] * np.sum((response - design @ found) ** 2) / (ROWS - len(found))


def logistic(columns: list[Any], response: Array) -> tuple[float, float]:
    design, found = np.column_stack([*columns, np.ones(ROWS)]), np.zeros(len(columns) + 1)
    for _ in range(8):
        chances = special.expit(design @ found)
        inverse = np.linalg.inv((design.T * chances * (1 - chances)) @ design)
        found += inverse @ design.T @ (response - chances)
    return found[0], inverse[0, 0]


def analyses(rows: pd.DataFrame) -> list[tuple[float, float]]:
    a, b, y, z = (rows[name].to_numpy() for name in "abyz")
    is_ill = (rows["state"] == "ill").to_numpy(float)
    fits = [regression([], y), regression([a, b], y), logistic([a, b], is_ill), regression([a * b, a, b], z)]
    # Woodruff's interval holds a quantile just when that for the share below the quantile holds its level.
    shares = [rows["spent"] == 0, rows["score"] == CAP, rows["spent"] <= np.expm1(QUARTILE)]
    return fits + [regression([], is_in.to_numpy(float)) for is_in in shares]


def covers(client: Any, node: Any, depends: bool, seed: int) -> Array:
    """A fifth of each column is lost: at random, or the likelier the larger c is, which is then whole."""
    rng = np.random.default_rng([depends, seed])
    rows = sample(rng)
    chances = special.expit(1.2 * rows[["c"]].to_numpy() - 1.7) * (rows.columns != "c") if depends else 0.2
    result = client.completion(rows.mask(rng.random(rows.shape) < chances), draws=DRAWS)
    stacked = pd.read_csv(io.StringIO(node.api.get(f"/v1/jobs/{result.id}/result/table?draw=all").text))
    found, variances = np.array([analyses(stacked[stacked[".imp"] == draw + 1]) for draw in range(DRAWS)]).T
    within, between = variances.mean(axis=1), (1 + 1 / DRAWS) * found.var(axis=1, ddof=1)
    reach = stats.t.ppf(0.975, (DRAWS - 1) * (1 + within / between) ** 2) * np.sqrt(within + between)
    return np.asarray(abs(found.mean(axis=1) - TRUTHS) <= reach)


def run() -> str:
    with service() as (client, node):
        shares = {
            name: np.mean(on_all_cores(covers, [(client, node, depends, seed) for seed in range(SAMPLES)]), axis=0)
            for name, depends in [("At random", False), ("By another column", True)]
        }
    return table(["Gaps", *ESTIMANDS], [[name, *(f"{share:.1%}" for share in row)] for name, row in shares.items()])
