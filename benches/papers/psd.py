"""Li, Sun and Chi: the phase transitions of Figures 2 to 6, and the error curves of Figure 7."""

import itertools
from typing import Any

import numpy as np

from .. import planted
from ..running import on_all_cores, service, table
from .drawing import figure, link

TRIALS = 2
RANKS = [1, 3, 6, 10]
# Each setting's axis label, its values, and the (measurements, share of outliers) at a value.
SETTINGS: dict[str, tuple[str, list[int], Any]] = {
    "No outliers": ("Measurements", [100, 200, 300, 450, 600], lambda m: (m, 0)),
    "5% outliers": ("Measurements", [100, 200, 300, 450, 600], lambda m: (m, 0.05)),
    "m = 600": ("Outliers (%)", [0, 10, 20, 30, 40], lambda percent: (600, percent / 100)),
    "Toeplitz, no outliers": ("Measurements", [10, 20, 40, 60], lambda m: (m, 0)),
    "Toeplitz, 5% outliers": ("Measurements", [10, 20, 40, 60], lambda m: (m, 0.05)),
}
PANELS = [
    ("No outliers", [("2a", "trace_phaselift"), ("2b", "robust_phaselift"), ("5", "subgradient"), ("", "auto")]),
    ("m = 600", [("3b", "robust_phaselift"), ("6a", "subgradient"), ("6b", "wirtinger_flow"), ("", "auto")]),
    ("5% outliers", [("3a", "robust_phaselift"), ("", "auto")]),
    ("Toeplitz, no outliers", [("4a", "robust_phaselift"), ("", "auto")]),
    ("Toeplitz, 5% outliers", [("4b", "robust_phaselift"), ("", "auto")]),
]


def succeeds(client: Any, setting: str, algorithm: str, rank: int, position: int, seed: int) -> bool:
    is_toeplitz = setting.startswith("Toeplitz")
    count, outliers = SETTINGS[setting][2](position)
    vectors, values, truth = planted.psd(64 if is_toeplitz else 40, rank, count, outliers, seed, is_toeplitz)
    options = {
        "rank": rank if algorithm in ("subgradient", "wirtinger_flow") else None,
        "structure": "toeplitz" if is_toeplitz else None,
    }
    return (
        planted.error(client.psd(vectors, values, algorithm=algorithm, diagnose=False, **options).matrix, truth) <= 1e-6
    )


def transitions() -> str:
    panels, rows = [(setting, *method) for setting, methods in PANELS for method in methods], []
    with service() as (client, _), figure("transitions", 4, 4) as axes:
        for axis, (setting, number, algorithm) in zip(axes, panels, strict=False):
            label, positions = SETTINGS[setting][:2]
            outcomes = on_all_cores(
                succeeds, itertools.product([client], [setting], [algorithm], RANKS, positions, range(TRIALS))
            )
            axis.imshow(
                np.reshape(outcomes, (len(RANKS), -1, TRIALS)).mean(axis=2),
                origin="lower",
                cmap="gray",
                vmin=0,
                vmax=1,
                aspect="auto",
            )
            axis.set(
                title=f"{'Figure ' + number + ': ' if number else ''}{algorithm}\n{setting}",
                xlabel=label,
                ylabel="Rank",
            )
            axis.set_xticks(range(len(positions)), positions)
            axis.set_yticks(range(len(RANKS)), RANKS)
            rows.append([setting, f"`{algorithm}`", number, f"{sum(outcomes)} of {len(outcomes)}"])
        for axis in axes[len(panels) :]:
            axis.axis("off")
    return (
        link("transitions", "Phase transitions; white is success")
        + "\n"
        + table(["Setting", "Algorithm", "Figure", "Successes"], rows)
    )


def noise() -> str:
    methods: dict[str, dict[str, Any]] = {
        "robust_phaselift": {"algorithm": "robust_phaselift"},
        **{f"subgradient, rank {rank}": {"algorithm": "subgradient", "rank": rank} for rank in (2, 3, 4)},
        "wirtinger_flow": {"algorithm": "wirtinger_flow", "rank": 3},
        "trace_phaselift, bound 16": {"algorithm": "trace_phaselift", "noise_bound": 16},
        "auto": {},
    }
    counts = [200, 300, 450, 600, 900]

    def squared_error(client: Any, count: int, seed: int, settings: dict[str, Any]) -> float:
        vectors, values, truth = planted.psd(40, 3, count, 0.05, seed)
        values += np.random.default_rng([seed, 2]).uniform(-4, 4, count) / count
        result = client.psd(vectors, values, diagnose=False, **settings)
        return np.nan if result.stop_reason == "infeasible" else float(np.linalg.norm(result.matrix - truth) ** 2)

    with service() as (client, _), figure("noise", 1, 2) as (axis, legend):
        for name, settings in methods.items():
            errors = on_all_cores(squared_error, itertools.product([client], counts, range(3), [settings]))
            axis.semilogy(counts, np.reshape(errors, (-1, 3)).mean(axis=1), marker="o", markersize=3, label=name)
        axis.set(xlabel="Measurements", ylabel="Mean squared error")
        legend.legend(*axis.get_legend_handles_labels(), loc="center left", frameon=False)
        legend.axis("off")
    return link("noise", "Squared error under outliers and bounded noise")
