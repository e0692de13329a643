"""How often the verdict misleads, in either direction."""

from typing import Any

import numpy as np

from .. import planted
from ..running import service, table
from .flaws import FLAWED
from .problems import FAMILIES, Case

# For each plain design, and for each kind of flaw.
SEEDS = (300, 100)
# An assured answer is wrong if its error is above both of these.
EXACT, TIMES_THE_ESTIMATE = 1e-6, 3
# An answer is good if it is this near the textbook's error, and that error is below the next.
NEAR, USEFUL = 1.25, 0.3


def judge(case: Case, result: Any) -> list[float]:
    """Whether the answer is assured, wrongly assured, good, and good but undetermined; then the times."""
    error = case.error(result) if case.error else planted.error(result.matrix, case.truth)
    is_assured = bool(result.converged and result.determined)
    is_wrong = is_assured and error > max(EXACT, TIMES_THE_ESTIMATE * (result.estimated_error or 0))
    textbook = np.inf if case.textbook is None else planted.error(case.textbook, case.truth)
    is_good = textbook < USEFUL and error <= max(EXACT, NEAR * textbook)
    seconds = [result.report[f"{part}_seconds"] for part in ("solve", "diagnosis")]
    return [is_assured, is_wrong, is_good, is_good and not result.determined, *seconds]


def summary(name: str, outcomes: list[list[float]]) -> list[object]:
    assured, wrong, good, doubted, solving, diagnosing = np.sum(outcomes, axis=0)

    def share(count: float, of: float) -> str:
        return f"{count:.0f} ({100 * count / max(of, 1):.1f}%)"

    counts = [len(outcomes), int(assured), share(wrong, len(outcomes)), int(good), share(doubted, good)]
    return [name, *counts, f"{diagnosing / solving:.2f}×"]


def run() -> str:
    outcomes = {}
    with service() as (client, _):
        for number, (name, draw) in enumerate((FAMILIES | FLAWED).items()):
            cases = (draw(np.random.default_rng([number, seed])) for seed in range(SEEDS[name in FLAWED]))
            outcomes[name] = [judge(case, client.submit(case.problem, **case.fields).wait()) for case in cases]
    outcomes["All"] = [outcome for family in outcomes.values() for outcome in family]
    headings = [
        "Design",
        "Problems",
        "Assured",
        "Wrongly assured",
        "Good",
        "Good but undetermined",
        "Diagnosis over solve",
    ]
    return table(headings, [summary(*family) for family in outcomes.items()])
