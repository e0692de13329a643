"""The hardware, and how near each hot kernel comes to its limits."""

import subprocess
from importlib.metadata import version
from pathlib import Path

from ..running import CORES, ROOT, service, table

PEERS = "numpy scipy pandas cvxpy scs clarabel cmfrec myfm gemelli lightgbm miceforest statsmodels fastapi celery"


def describe() -> str:
    import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS)
    from threadpoolctl import threadpool_info

    processor = Path("/proc/cpuinfo").read_text().partition("model name")[2].splitlines() or [": unknown"]
    libraries = {f"OpenBLAS {x['version']}, {x['architecture']}" for x in threadpool_info() if "architecture" in x}
    with service() as (_, node):
        words = node.logged("starting")[0]["blas"].split()
    return table(
        ["Part", "What ran"],
        [
            ["Processor", f"{processor[0].split(':')[1].strip()}, {CORES} cores"],
            ["matrec's BLAS and kernel", f"{words[0]} {words[1]}, {words[-2]}"],
            ["The peers' BLAS and kernel", "; ".join(sorted(libraries))],
            ["Peers", ", ".join(f"{name} {version(name)}" for name in PEERS.split())],
        ],
    )


def kernels() -> str:
    command = ["cargo", "bench", "--quiet", "--locked", "--bench", "kernels"]
    return subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout
