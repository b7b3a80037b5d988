import csv

import openpyxl
import pandas as pd
import pytest

from queuezoo.data.writing import write_table

TEXTS = ["=1+1", "+1", "-A1", "@SUM(A1)", " =1", "a;=1", "#N/A", "Zoë"]


@pytest.fixture
def table():
    index = pd.Index(TEXTS, name="=name")
    return pd.DataFrame({"@queue": pd.Categorical(TEXTS), "change": -1.5, "unknown": float("nan")}, index)


def test_text_in_a_workbook_is_stored_as_text(table, tmp_path):
    write_table(table, tmp_path / "plan.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "plan.xlsx").active.iter_rows())
    assert [row[1].value for row in rows] == ["@queue", *TEXTS]
    assert {cell.data_type for row in rows for cell in row[:2]} == {"s"}
    assert [cell.value for cell in rows[1][2:]] == [-1.5, None]


@pytest.mark.parametrize("delimiter", [",", ";"])
def test_no_text_in_a_csv_opens_as_a_formula(table, tmp_path, delimiter):
    write_table(table[["@queue"]], tmp_path / "plan.csv")
    with open(tmp_path / "plan.csv", encoding="utf-8-sig") as file:
        cells = [cell for row in csv.reader(file, delimiter=delimiter) for cell in row]
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)


def test_numbers_in_a_csv_stay_numbers(table, tmp_path):
    write_table(table, tmp_path / "plan.csv", index=False)
    written = pd.read_csv(tmp_path / "plan.csv")
    assert set(written["change"]) == {-1.5} and written.iloc[-1, 0] == "Zoë"


def test_a_repeated_hour_stays_two_hours_in_a_workbook(tmp_path):
    hours = pd.date_range("2024-11-03", periods=4, freq="h", tz="America/New_York")
    write_table(pd.DataFrame({"servers": 1}, hours), tmp_path / "plan.xlsx")
    assert pd.read_excel(tmp_path / "plan.xlsx").iloc[:, 0].nunique() == 4


def test_an_unknown_ending_is_refused(table, tmp_path):
    with pytest.raises(ValueError, match=r"\.csv, \.tsv or \.xlsx"):
        write_table(table, tmp_path / "plan.xls")
