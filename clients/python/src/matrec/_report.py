"""A result as a notebook shows it."""

from html import escape
from typing import Any

HEADINGS = [
    "Column",
    "Gaps",
    "Filled",
    "Left",
    "Why",
    "Error to expect",
    "Error of a plain guess",
    "Determined",
    "To check",
]


def _error(column: dict[str, Any], name: str) -> str:
    if (size := column[name]) is None:
        return ""
    return f"{size:.0%} wrong" if column["kind"] == "category" else f"± {float(f'{size:.2g}'):,.10g}"


def _row(tag: str, cells: list[Any]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"


def as_html(summary: str, report: dict[str, Any]) -> str:
    rows = [
        [
            *(column[name] for name in ("name", "gaps", "filled", "left")),
            (column["reason"] or "").replace("_", " "),
            _error(column, "error"),
            _error(column, "baseline_error"),
            {True: "yes", False: "no", None: ""}[column["determined"]],
            " ".join(column.get("review", [])),
        ]
        for column in report.get("columns", [])
    ]
    table = f"<table>{_row('th', HEADINGS)}{''.join(_row('td', row) for row in rows)}</table>" if rows else ""
    warnings = "".join(f"<li>{escape(warning['message'])}</li>" for warning in report["warnings"])
    return f"<p><code>{escape(summary)}</code></p>{table}<ul>{warnings}</ul>"
