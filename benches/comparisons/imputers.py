"""The rivals on a table of numbers and categories. Each gets every core, and returns the filled table."""

import subprocess
import tempfile
from pathlib import Path

import pandas as pd

from ..running import CORES, ROOT, Run

RSCRIPT = ROOT / ".venv/r/bin/Rscript"
MISS_FOREST = f"""
paths <- commandArgs(TRUE)
options(ranger.num.threads = {CORES})
set.seed(0)
table <- read.csv(paths[1], na.strings = "", stringsAsFactors = TRUE)
invisible(loadNamespace("missForest"))
cat(system.time(fit <- suppressWarnings(missForest::missForest(table)))[["elapsed"]])
write.csv(fit$ximp, paths[2], row.names = FALSE)
"""


def miss_forest(table: pd.DataFrame) -> Run:
    """With its defaults. The time leaves out R's start and the files."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / name for name in ("gaps.csv", "filled.csv")]
        table.to_csv(paths[0], index=False)
        done = subprocess.run([RSCRIPT, "-e", MISS_FOREST, *paths], check=True, stdout=subprocess.PIPE, text=True)
        return Run(float(done.stdout.split()[-1]), 0, pd.read_csv(paths[1]))


def boosted(table: pd.DataFrame) -> pd.DataFrame:
    """A LightGBM model for each column, with its defaults. It takes the other columns' gaps as they are."""
    import lightgbm

    filled = table.copy()
    for name in table.columns[table.isna().any()]:
        is_gap, others = table[name].isna(), table.drop(columns=name)
        kind = lightgbm.LGBMClassifier if table[name].dtype == "category" else lightgbm.LGBMRegressor
        model = kind(n_jobs=CORES, verbose=-1).fit(others[~is_gap], table[name][~is_gap])
        filled.loc[is_gap, name] = model.predict(others[is_gap])
    return filled
