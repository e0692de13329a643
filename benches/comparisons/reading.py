"""Reading CSV, against pandas."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import BINARY

from ..running import at_least, at_most, comparison, peer


def run() -> str:
    count, rng = 10**7, np.random.default_rng(0)
    entries = {
        "user": rng.integers(200_000, size=count),
        "item": rng.integers(20_000, size=count),
        "rating": rng.integers(1, 11, size=count) / 2,
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "ratings.csv"
        pd.DataFrame(entries).to_csv(path, index=False)
        del entries
        # The impossible rank is refused only after the whole file has been read.
        command = ["time", "-f", "%M", BINARY, "solve", "completion", "--observed", str(path), "--rank", "30000"]
        mine = peer(lambda: subprocess.run(command, capture_output=True, text=True).stderr)
        assert "smaller side, 20000" in mine.answer
        mine.memory, theirs = 1024 * int(mine.answer.split()[-1]), peer(lambda: pd.read_csv(path))
    return comparison(
        [
            [
                "10 million lines, by `matrec solve`",
                mine,
                f"pandas.read_csv: {theirs}",
                *at_least(theirs.seconds / mine.seconds, 1),
            ],
            [
                "Its peak memory",
                f"{mine.memory / 1e6:.0f} MB",
                "the arrays, 160 MB",
                *at_most(mine.memory / (16 * count), 2),
            ],
        ]
    )
