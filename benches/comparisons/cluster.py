"""What a second worker adds, and what PostgreSQL costs."""

import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import mean, median
from typing import Any

from harness import ENDLESS, Node, Postgres

from ..running import RUNS, at_least, comparison, table


def database_seconds(postgres: Any) -> float:
    """The processor time of PostgreSQL's live processes."""
    parent = (Path(postgres.folder) / "data/postmaster.pid").read_text().split()[0]
    ids = [parent, *subprocess.check_output(["pgrep", "-P", parent], text=True).split()]
    return sum(int(Path(f"/proc/{id}/schedstat").read_text().split()[0]) for id in ids) / 1e9


def batch(api: Any, body: dict[str, Any], count: int) -> tuple[float, float]:
    """The time for all, and the mean time inside the solver."""
    started = time.perf_counter()
    ended = [api.job(id, wait=600) for id in [api.submit("sqrt", body) for _ in range(count)]]
    assert all(job["state"] == "succeeded" for job in ended)
    return time.perf_counter() - started, mean(job["result"]["solve_seconds"] for job in ended)


def hundred_workers() -> str:
    """They share the machine with the database, so only its own processor time is meant to carry over."""
    count, seconds = 100, 20
    with Postgres() as postgres, tempfile.TemporaryDirectory() as arrays, ExitStack() as stack:
        flags = ["--database-url", postgres.url, "--storage-url", arrays]
        api = stack.enter_context(Node(*flags, "--workers", 0)).api
        for _ in range(count):
            stack.enter_context(Node(*flags, "--workers", 1, command="worker", wrapper=["taskset", "-c", "0"]))

        def traffic(name: str) -> list[object]:
            commits = "SELECT xact_commit FROM pg_stat_database WHERE datname = 'matrec'"
            before = (int(postgres.sql(commits)), database_seconds(postgres))
            time.sleep(seconds)
            cores, rate = (
                (database_seconds(postgres) - before[1]) / seconds,
                (int(postgres.sql(commits)) - before[0]) / seconds,
            )
            return [
                name,
                f"{cores:.2f}",
                f"{rate:,.0f}",
                postgres.sql("SELECT COUNT(*) FROM pg_stat_activity WHERE datname = 'matrec'"),
            ]

        rows = [traffic("Idle")]
        jobs = [api.submit("sqrt", ENDLESS) for _ in range(count)]
        for job in jobs:
            api.await_progress(job)
        rows.append(traffic("Each running a job"))
        assert all(api.job(job)["attempts"] == 1 for job in jobs)
    return table(["100 worker processes", "PostgreSQL's cores", "Transactions a second", "Connections"], rows)


def run() -> str:
    with Postgres() as postgres, tempfile.TemporaryDirectory() as arrays, ExitStack() as stack:
        flags = ["--database-url", postgres.url, "--storage-url", arrays]
        api = stack.enter_context(Node(*flags, "--workers", 0)).api
        stack.enter_context(Node(*flags, "--workers", 1, command="worker", wrapper=["taskset", "-c", "0"]))
        # A fixed amount of work, sized to a second, so that a slowed worker shows.
        steps = api.solve("sqrt", {**ENDLESS, "time_limit": 1})["result"]["iterations"]
        job = {**ENDLESS, "max_iterations": steps}
        # In turns, so that a drift in the machine's speed falls on both.
        alone, paired = [], []
        for _ in range(RUNS):
            alone.append(batch(api, job, 8))
            with Node(*flags, "--workers", 1, command="worker", wrapper=["taskset", "-c", "1"]):
                # The first worker has its connections open already.
                batch(api, job, 2)
                paired.append(batch(api, job, 8))
        (one, solve_alone), (two, solve_paired) = (map(median, zip(*runs, strict=True)) for runs in (alone, paired))
        start = database_seconds(postgres)
        for _ in range(300):
            api.solve("sqrt", {"matrix": [[4]]})
        middle = database_seconds(postgres)
        api.solve("sqrt", {**ENDLESS, "time_limit": 10})
        end = database_seconds(postgres)
    return comparison(
        [
            [
                "8 one-second jobs on two one-core workers",
                f"{two:.3g} s",
                f"on one: {one:.3g} s",
                *at_least(one / two, 1.8),
            ],
            [
                "A job's `solve_seconds` on two workers",
                f"{solve_paired:.3g} s",
                f"on one: {solve_alone:.3g} s",
                f"{solve_paired / solve_alone:.3g}×",
                "none",
            ],
            ["PostgreSQL's processor time for each job", f"{(middle - start) / 0.3:.1f} ms", "", "", "none"],
            ["And for each second that a job runs", f"{(end - middle) * 100:.1f} ms", "", "", "none"],
        ]
    )
