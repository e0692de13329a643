"""What the figures share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..running import RESULTS


@contextmanager
def figure(name: str, rows: int, cols: int) -> Iterator[Any]:
    """Yields a flat array of axes, and saves them as a PNG."""
    import matplotlib.figure
    import matplotlib.style

    with matplotlib.style.context("tableau-colorblind10"):
        canvas = matplotlib.figure.Figure(figsize=(4.2 * cols, 3.3 * rows), layout="constrained")
        yield canvas.subplots(rows, cols, squeeze=False).ravel()
        RESULTS.mkdir(exist_ok=True)
        canvas.savefig(RESULTS / f"{name}.png", dpi=90)


def link(name: str, description: str) -> str:
    return f"![{description}](figures/{name}.png)\n"
