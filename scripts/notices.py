"""Usage: notices.py BINARY

Prints the licences of all that the wheel bundles: the system's libraries that the binary loads, and the crates in it.
"""

import json
import re
import subprocess
import sys
from pathlib import Path

# Every system has these, so auditwheel leaves them out.
SYSTEM = re.compile(r"ld-linux|lib(c|m|dl|rt|z|pthread|gcc_s|stdc\+\+)\.so")
NOTICE = re.compile(r"licen[sc]e|copying|copyright|notice", re.IGNORECASE)
RULE = "=" * 100


def output(*command: str) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def package_of(library: Path) -> str:
    # dpkg may know a file by its place before /lib became a link to /usr/lib.
    for path in (str(library), str(library).removeprefix("/usr")):
        found = subprocess.run(["dpkg", "--search", path], capture_output=True, text=True)
        if found.returncode == 0:
            return found.stdout.split(":")[0]
    sys.exit(f"No Debian package owns {library}, so its licence is not known. Build the wheel on Debian or Ubuntu.")


def libraries(binary: str) -> list[tuple[str, Path]]:
    paths = [
        Path(path).resolve() for path in re.findall(r"=> (/\S+)", output("ldd", binary)) if not SYSTEM.search(path)
    ]
    notices = [(path.name, Path("/usr/share/doc", package_of(path), "copyright")) for path in paths]
    # Debian's notices only point at the long licences.
    texts = "".join(path.read_text() for _, path in notices)
    shared = sorted(set(re.findall(r"/usr/share/common-licenses/[\w.+-]*\w", texts)))
    return notices + [(path, Path(path)) for path in shared if Path(path).exists()]


def crates() -> list[tuple[str, Path | None]]:
    tree = output("cargo", "tree", "--locked", "--edges", "normal,no-proc-macro", "--prefix", "none")
    linked = {tuple(line.split()[:2]) for line in tree.splitlines()}
    host = output("rustc", "--print", "host-tuple").strip()
    metadata = json.loads(output("cargo", "metadata", "--locked", "--format-version", "1", "--filter-platform", host))
    notices: list[tuple[str, Path | None]] = []
    for crate in metadata["packages"]:
        if crate["source"] and (crate["name"], f"v{crate['version']}") in linked:
            title = f"{crate['name']} {crate['version']} ({crate['license']}; {', '.join(crate['authors'])})"
            folder = Path(crate["manifest_path"]).parent
            files = sorted(path for path in [*folder.glob("*"), *folder.glob("*/*")] if NOTICE.match(path.name))
            notices += [(title, path) for path in files if path.is_file()] or [(title, None)]
    return notices


def main() -> None:
    by_text: dict[str, dict[str, None]] = {}
    for title, path in [*libraries(sys.argv[1]), *crates()]:
        text = path.read_text(errors="replace") if path else "These come with no text of the licence that they name."
        by_text.setdefault(text.strip(), {})[title] = None
    for text, titles in by_text.items():
        print(RULE, *titles, RULE, text, "", sep="\n")


if __name__ == "__main__":
    main()
