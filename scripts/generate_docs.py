"""Usage: generate_docs.py BINARY [--check]

Rewrites the docs' field and flag lists from the binary's own --help, so that each is written once.
A list stands between `<!-- help: COMMAND | SECTION -->` and `<!-- end -->`. Without --check, it also
copies in what make bench and make reproduce last measured, after each `<!-- results: NAME -->`.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"
BLOCK = re.compile(r"(<!-- help: (.+?) \| (.+?) -->\n).*?(<!-- end -->)", re.S)
RESULTS = DOCS.parent / "bench-results"
MEASURED = re.compile(r"(<!-- results: (\w+) -->\n)(.*?)(<!-- end -->)", re.S)
OPTION = re.compile(r"--([a-z-]+)(?: \[?<(.+?)>\]?)?\s+(.+?)(?=\n +-|\Z)", re.S)


def table(binary: str, command: str, section: str) -> str:
    text = subprocess.run(
        [binary, *command.split(), "--help"], capture_output=True, text=True, check=True, env={}
    ).stdout
    options = OPTION.findall(text.split(f"\n{section}:\n")[1].split("\n\n")[0])
    is_field = command.startswith("solve")
    lines = (
        ["| Field | Takes | Default | Meaning |", "|---|---|---|---|"]
        if is_field
        else ["| Flag | Default | Meaning |", "|---|---|---|"]
    )
    for name, takes, described in options:
        meaning = re.sub(r" ?\[env: .*?\]", "", " ".join(described.split()))
        default = re.search(r" ?(?:\[default: (.+?)\]|Default: (.+?)\.(?= |$)|Required\.)", meaning)
        shown = (default[1] or default[2] or "required") if default else "off"
        meaning = meaning.replace(default[0], "") if default else meaning
        choices = takes.lower() if takes.isupper() else ", ".join(f"`{choice}`" for choice in takes.split("|"))
        if name == "help":
            continue
        if is_field:
            lines.append(f"| `{name.replace('-', '_')}` | {choices.replace('file', 'array')} | {shown} | {meaning} |")
        else:
            lines.append(f"| `--{name}` | {shown} | {meaning.rstrip('.')}. |")
    return "\n".join(lines) + "\n"


def measured(name: str, published: str) -> str:
    if (RESULTS / f"{name}.png").exists():
        shutil.copy(RESULTS / f"{name}.png", DOCS / "figures")
    return (RESULTS / f"{name}.md").read_text() if (RESULTS / f"{name}.md").exists() else published


def main(binary: str, check: bool) -> int:
    stale = 0
    for page in DOCS.rglob("*.md"):
        old = page.read_text()
        new = BLOCK.sub(lambda block: block[1] + table(binary, block[2], block[3]) + block[4], old)
        if not check:
            new = MEASURED.sub(lambda block: block[1] + measured(block[2], block[3]) + block[4], new)
        if new != old and check:
            print(f"{page} is stale")
            stale = 1
        elif new != old:
            page.write_text(new)
    return stale


if __name__ == "__main__":
    sys.exit(main(str(Path(sys.argv[1]).resolve()), "--check" in sys.argv))
