"""Keshavan, Montanari and Oh: Figure 1, and the error against the number of entries."""

from collections import defaultdict
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from .. import planted
from ..running import on_all_cores, service, table
from .drawing import figure, link

RATIOS = [0.5, 1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.8, 2.0, 2.5, 3.0]


def trimming() -> str:
    n, rng = 10_000, np.random.default_rng(0)
    degrees = np.arange(16, n + 1)
    counts = rng.choice(degrees, n, p=degrees**-3.0 / (degrees**-3.0).sum())
    cols = np.concatenate([rng.choice(n, count, replace=False) for count in counts])
    left, right = rng.choice([-1.0, 1.0], (2, n, 3))
    problem = planted.Completion(left * [1, 1.1, 1.2], right, np.repeat(np.arange(n), counts), cols)
    observed = scipy.sparse.csr_matrix((problem.values, (problem.rows, problem.cols)))
    before = np.sort(scipy.sparse.linalg.svds(observed, 20, return_singular_vectors=False, rng=0))[::-1]
    with service() as (client, _):
        after = (
            client.completion(observed, algorithm="spectral", rank=20, diagnose=False).singular_values
            * observed.nnz
            / n**2
        )
    with figure("trimming", 1, 2) as axes:
        for axis, values, title in zip(
            axes, (before, after), ("Before trimming (SciPy)", "After trimming (spectral)"), strict=True
        ):
            axis.bar(np.arange(1, 21), values)
            axis.set(title=title, xlabel="Component", ylabel="Singular value", xticks=[1, 3, 10, 20])
    gaps = f"σ₃/σ₄ is {before[2] / before[3]:.2f} before trimming and {after[2] / after[3]:.2f} after.\n"
    return link("trimming", "The leading singular values before and after trimming") + "\n" + gaps


def complete(client: Any, condition: float, ratio: float, seed: int, settings: dict[str, object]) -> tuple[Any, float]:
    problem = planted.completion((1000, 1000), 5, condition, ratio, seed)
    result = client.completion(problem.sparse(), **settings)
    return result, problem.error_of(result)


def recovery() -> str:
    methods: dict[str, tuple[float, dict[str, object], list[float], int]] = {
        "`auto`, κ = 10": (10, {"rank": 5}, RATIOS, 10),
        "`auto`, κ = 1e5": (1e5, {"rank": 5}, RATIOS, 10),
        "`auto`, no rank, κ = 100": (100, {}, RATIOS, 10),
        "`irls`, κ = 10": (10, {"rank": 5, "algorithm": "irls", "time_limit": 10}, [1.5, 1.6, 1.8, 2.0, 2.5, 3.0], 3),
        "`cg`, κ = 10": (10, {"rank": 5, "algorithm": "cg", "max_iterations": 1500}, [1.5, 2.0, 2.5, 3.0], 3),
        "`optspace`, κ = 10": (10, {"rank": 5, "algorithm": "optspace", "max_iterations": 1000}, [2.0, 3.0], 3),
        "`spectral`, κ = 10": (10, {"rank": 5, "algorithm": "spectral"}, [1.5, 2.0, 3.0], 3),
    }
    errors: dict[str, dict[float, float]] = defaultdict(dict)
    runs = misled = wrong_ranks = 0
    with service() as (client, _):
        for name, (condition, settings, ratios, seeds) in methods.items():
            for ratio in ratios:
                trials = on_all_cores(complete, [(client, condition, ratio, seed, settings) for seed in range(seeds)])
                for result, error in trials:
                    runs += 1
                    is_trusted = result.converged and result.determined and result.relative_residual < 1e-6
                    misled += bool(is_trusted and error > 1e-2)
                    wrong_ranks += not settings and ratio == 2.5 and result.rank != 5
                errors[name][ratio] = float(np.median([error for _, error in trials]))
    with figure("recovery", 1, 2) as (axis, legend):
        lines = [
            axis.semilogy(list(curve), list(curve.values()), marker="o", markersize=3)[0] for curve in errors.values()
        ]
        axis.set(xlabel="Entries for each unknown", ylabel="Median relative error")
        legend.legend(lines, [name.replace("`", "") for name in errors], loc="center left", frameon=False)
        legend.axis("off")
    rows = [
        [ratio, *(f"{curve[ratio]:.0e}" if ratio in curve else "" for curve in errors.values())] for ratio in RATIOS
    ]
    summary = (
        f"Of these {runs} runs, {misled} were converged and determined with a residual under 1e-6 "
        "and an error above 1e-2. "
        f"With no rank given at ratio 2.5, {10 - wrong_ranks} of 10 found rank 5.\n"
    )
    return "\n".join(
        [link("recovery", "The error against the number of entries"), table(["Ratio", *errors], rows), summary]
    )
