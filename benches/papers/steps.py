"""Step counts: sensing against m and δ (Qin, Song and Zhang), and the root against κ (Jain and others)."""

from typing import Any

import numpy as np

from .. import planted
from ..running import service
from .drawing import figure, link


def sensing_steps(client: Any, count: int, delta: float, algorithm: str, is_fixed: bool) -> int:
    vectors = np.linalg.qr(np.random.default_rng(0).standard_normal((200, 200)))[0][:count]
    values = planted.measure(vectors, planted.gram(200, 20, seed=0) / 20)
    sharpness = np.log(count) / delta if is_fixed else None
    result = client.sensing(vectors, values, algorithm=algorithm, delta=delta, sharpness=sharpness, diagnose=False)
    assert result.converged
    return int(result.report["iterations"])


def run() -> str:
    counts, deltas, conditions = [25, 50, 100, 200], [0.1, 0.03, 0.01, 0.003], [3, 10, 100, 1000]
    with service() as (client, _), figure("steps", 1, 3) as (by_count, by_delta, by_condition):
        for algorithm, is_fixed in [("gd", True), ("sgd", True), ("gd", False), ("sgd", False)]:
            label = f"{algorithm}, {'λ = log(m)/δ' if is_fixed else 'default λ'}"
            by_count.loglog(counts, [sensing_steps(client, m, 0.01, algorithm, is_fixed) for m in counts], marker="o")
            by_delta.loglog(
                deltas,
                [sensing_steps(client, 100, delta, algorithm, is_fixed) for delta in deltas],
                marker="o",
                label=label,
            )
        basis = np.linalg.qr(np.random.default_rng(0).standard_normal((30, 30)))[0]
        for algorithm in ("gd", "newton_schulz"):
            roots = [
                client.sqrt((basis * np.geomspace(1, condition, 30)) @ basis.T, algorithm=algorithm, tolerance=1e-10)
                for condition in conditions
            ]
            by_condition.loglog(conditions, [root.report["iterations"] for root in roots], marker="o", label=algorithm)
        by_count.set(title="Sensing, δ = 0.01", xlabel="Measurements m", ylabel="Steps")
        by_count.set_xticks(counts, counts)
        by_count.minorticks_off()
        by_delta.set(title="Sensing, m = 100", xlabel="δ")
        by_condition.set(title="Square root to 1e-10", xlabel="Condition number κ")
        by_delta.legend(fontsize=8)
        by_condition.legend()
    return link("steps", "Steps against m, δ and κ")
