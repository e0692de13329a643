"""Runs the documentation's commands, and keeps its reference tables true."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from harness import BINARY, ROOT

PAGES = [ROOT / name for name in ["README.md", "docs/python.md", "docs/after-the-fill.md"]]
PAGES += sorted((ROOT / "docs/examples").glob("*.md"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_commands_run(page, node, tmp_path):
    """A page's `sh` and `python` blocks run as one script, and must print its `text` blocks' lines."""
    blocks = re.findall(
        r"^```(\w+)\n(.*?)^```", page.read_text().replace("localhost:8080", f"localhost:{node.port}"), re.S | re.M
    )
    steps = {"sh": "{}", "python": "python - <<'END'\n{}END\n"}
    # This test is itself run by the README's make commands.
    script = "".join(
        steps[kind].format(code) for kind, code in blocks if kind in steps and not code.startswith("make ")
    )
    path = os.pathsep.join([str(Path(BINARY).parent), str(Path(sys.executable).parent), os.environ["PATH"]])
    run = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=tmp_path,
        env={**os.environ, "PATH": path},
        capture_output=True,
        text=True,
    )
    assert script and run.returncode == 0 and "about:blank" not in run.stdout, run.stdout + run.stderr
    for line in "".join(code for kind, code in blocks if kind == "text").splitlines():
        assert line in run.stdout


def test_the_generated_tables_are_current():
    assert subprocess.run([sys.executable, ROOT / "scripts/generate_docs.py", BINARY, "--check"]).returncode == 0, (
        "run make generated"
    )


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
