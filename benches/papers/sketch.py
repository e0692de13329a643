"""Wang, Ping, Cheng and Zhao: the penalties compared, and Table I's setting beside its floor."""

import numpy as np
from harness import SHARED

from .. import planted
from ..running import service, table
from .drawing import figure, link

PENALTIES = ["nuclear", "weighted_nuclear", "scad", "mcp"]
PRINTED = {"nuclear": 0.7683, "weighted_nuclear": 0.7286, "scad": 0.0124, "mcp": 0.0108}


def penalties() -> str:
    sizes, truth, rows = [60, 80, 100], planted.gram(50, 10, seed=0), []
    with service() as (client, _), figure("penalties", 1, 1) as (axis,):
        for penalty in [*PENALTIES, None]:
            results = [client.sketch(**planted.sketches(truth, 1, size, seed=0), penalty=penalty) for size in sizes]
            errors = [planted.error(result.matrix, truth) for result in results]
            axis.semilogy(sizes, errors, marker="o", label=penalty or "auto")
            rows.append(
                [
                    f"`{penalty or 'auto'}`",
                    *(f"{error:.1e}, rank {x.rank}" for error, x in zip(errors, results, strict=True)),
                ]
            )
        axis.set(xlabel="Sketch size m", ylabel="Relative error", xticks=sizes)
        axis.legend()
    return (
        link("penalties", "The error of each penalty")
        + "\n"
        + table(["Penalty", *(f"m = {size}" for size in sizes)], rows)
    )


def images() -> str:
    path = SHARED / "fashion-mnist/images.npy"
    if not path.exists():
        return "Skipped: ../shared/data is absent.\n"
    errors: dict[str, list[float]] = {}
    with service() as (client, _):
        for seed, image in enumerate(np.load(path).astype(float)):
            left, values, right = np.linalg.svd(image)
            truth = (left[:, :10] * values[:10]) @ right[:10]
            one = planted.sketches(truth, 1, 5, seed)
            sight = [np.linalg.pinv(one[side][0]) @ one[side][0] for side in "ab"]
            estimates = {
                **{penalty: client.sketch(**one, penalty=penalty).matrix for penalty in PENALTIES},
                "the floor: all that one sketch sees": sight[0] @ truth @ sight[1],
                "auto, from 28 sketches": client.sketch(**planted.sketches(truth, 28, 5, seed)).matrix,
            }
            for name, estimate in estimates.items():
                errors.setdefault(name, []).append(planted.error(estimate, truth))
    return table(
        ["Method", "Mean error here", "Printed in the paper"],
        [[name, f"{np.mean(x):.3g}", PRINTED.get(name, "")] for name, x in errors.items()],
    )
