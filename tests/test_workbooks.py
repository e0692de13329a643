"""Formulas, times, merged cells and styles, in the three kinds of workbook. LibreOffice writes and reads them."""

import datetime
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
from harness import BINARY
from openpyxl.styles import Font

ROWS = 40
TRUTH = (
    [10, 20, 30] + np.random.default_rng(0).normal([0] * 3, 0.05, (ROWS, 3)) + np.sin(np.arange(ROWS) ** 2)[:, None]
).round(2)


def converted(path, kind, folder):
    profile = f"-env:UserInstallation=file://{path.parent}/profile"
    command = ["soffice", profile, "--headless", "--convert-to", kind, "--outdir", folder, path]
    subprocess.run(command, check=True, capture_output=True)
    return folder / f"{path.stem}.{kind}"


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_each_kind_of_workbook_keeps_its_cells_and_shows_fresh_sums(tmp_path, kind):
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.append(["a", "b", "c", "sum", "at", "took"])
    for line, row in enumerate(TRUTH.tolist(), 2):
        sheet.append([*row, f"=SUM(B{line}:C{line})", datetime.time(9, line), datetime.timedelta(hours=30 + line)])
    sheet["B9"] = None
    sheet.merge_cells("A20:A21")
    book.create_sheet("the total").append(["all", f"=SUM(Sheet!D2:D{ROWS + 1})"])
    book.save(tmp_path / "book.xlsx")
    sent = converted(tmp_path / "book.xlsx", kind, tmp_path / "sent")
    subprocess.run([BINARY, "fill", sent, "-o", tmp_path / "filled.xlsx"], check=True, capture_output=True)

    saved = openpyxl.load_workbook(tmp_path / "filled.xlsx", data_only=True).worksheets[0]
    assert saved["B9"].value == pytest.approx(TRUTH[7, 1], abs=0.5) and saved["A21"].value is None
    assert (saved["E5"].value, saved["F5"].value) == (datetime.time(9, 5), datetime.timedelta(hours=35))
    assert saved["D9"].value is None and saved["D8"].value == pytest.approx(TRUTH[6, 1:].sum())

    shown = openpyxl.load_workbook(converted(tmp_path / "filled.xlsx", "xlsx", tmp_path / "shown"), data_only=True)
    assert shown.worksheets[0]["D9"].value == pytest.approx(saved["B9"].value + TRUTH[7, 2])
    assert shown["the total"]["B1"].value == pytest.approx(TRUTH[:, 1:].sum() - TRUTH[7, 1] + saved["B9"].value)


def test_a_fill_in_the_first_row_looks_like_the_data(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.active
    for row in [list("abc"), [TRUTH[0, 0], None, TRUTH[0, 2]], *TRUTH[1:].tolist()]:
        sheet.append(row)
    sheet["B1"].font = Font(bold=True)
    for line in range(3, ROWS + 2):
        sheet[f"B{line}"].number_format = "0.000"
    book.save(tmp_path / "book.xlsx")
    subprocess.run([BINARY, "fill", tmp_path / "book.xlsx", "-o", tmp_path / "book.xlsx"], check=True)
    fill = openpyxl.load_workbook(tmp_path / "book.xlsx").active["B2"]
    assert (fill.font.bold, fill.number_format) == (False, "0.000")


def test_a_workbook_reads_as_its_csv(tmp_path):
    frame = pd.DataFrame(TRUTH, columns=list("abc")).mask(np.arange(3 * ROWS).reshape(-1, 3) % 17 == 4)
    total = {"id": "Total", **frame.sum().round(2)}
    frame.insert(0, "size", np.where(TRUTH[:, 0] > 10, "large", "small"))
    frame.insert(0, "day", pd.date_range("2024-01-01", periods=ROWS, freq="3D").strftime("%Y-%m-%d"))
    frame.insert(0, "id", [f"n{row}" for row in range(ROWS)])
    frame = pd.concat([frame, pd.DataFrame([total])], ignore_index=True)
    frame.loc[7, "size"] = None
    spelt = frame.assign(**{x: frame[x].map(lambda y: str(y).replace(".", ","), na_action="ignore") for x in "abc"})
    spelt.to_excel(tmp_path / "table.xlsx", index=False)
    frame.to_csv(tmp_path / "table.csv", index=False)
    for name in ("table.xlsx", "table.csv"):
        subprocess.run([BINARY, "fill", tmp_path / name, "-o", tmp_path / f"{name}.csv"], check=True)
    from_sheet, from_text = (pd.read_csv(tmp_path / f"table.{kind}.csv") for kind in ("xlsx", "csv"))
    pd.testing.assert_frame_equal(from_sheet, from_text)
    assert from_sheet[:-1].notna().all(axis=None) and pd.isna(from_sheet["size"].iloc[-1])


def test_the_outer_labels_of_a_pivot_table_are_no_gaps(tmp_path):
    frame = pd.DataFrame(TRUTH, columns=list("abc")).mask(np.arange(3 * ROWS).reshape(-1, 3) == 4)
    frame.insert(0, "plot", list("klmno") * 8)
    frame.insert(0, "site", [None if row % 5 else f"site {row}" for row in range(ROWS)])
    frame.to_excel(tmp_path / "pivot.xlsx", index=False)
    subprocess.run([BINARY, "fill", tmp_path / "pivot.xlsx", "-o", tmp_path / "pivot.xlsx"], check=True)
    back = pd.read_excel(tmp_path / "pivot.xlsx")
    assert back["site"].equals(frame["site"]) and back["b"].notna().all()
