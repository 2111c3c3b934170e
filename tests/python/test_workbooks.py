"""Workbooks, as Excel and pandas write them, give the values of the plain table."""

import datetime

import openpyxl
import pytest

ROD = """
problem = "heat"
rod = { duration = 4.0, dx = 0.1, dt = 0.5, initial = 20 }
target = { noise = 0, temperature = { file = "clean.csv" } }
"""
VALUES = [20, 21.125, 23.5, 24.25, 26]
START = datetime.datetime(2024, 3, 5, 23, 59, 58)
CLOCKS = {
    "numbers": lambda row: row,
    "dates": lambda row: START + datetime.timedelta(seconds=row),
    "times of day": lambda row: (START + datetime.timedelta(seconds=row)).time(),
    "durations": lambda row: datetime.timedelta(seconds=row),
}


@pytest.fixture
def expected(desk):
    (desk.folder / "case.toml").write_text(ROD)
    (desk.folder / "clean.csv").write_text("".join(f"{row},{value}\n" for row, value in enumerate(VALUES)))
    return desk.check()


def save(clock, copies=1):
    book = openpyxl.Workbook()
    book.active.append(["Notes", 1, 2])
    for copy in range(copies):
        sheet = book.create_sheet(f"Run {copy + 1}")
        for row in [[], [None, "Slab test", 3, 50], [None, "Time", None, "TC1", "TC2"]]:
            sheet.append(row)
        for row, value in enumerate(VALUES):
            sheet.append([None, clock(row), None, value + copies - 1 - copy, "#N/A"])
    book.save("book.xlsx")


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_workbook_gives_the_plain_table(desk, expected, clock):
    save(CLOCKS[clock])
    for column in ['"TC1"', 4]:
        assert (
            desk.check(target__temperature=f'{{ file = "book.xlsx", time = "Time", column = {column} }}')
            == expected
        )
    assert "`TC1` against `Time`, 5 rows from 0 to 4" in desk.messages


def test_of_several_fitting_sheets_one_must_be_named(desk, expected):
    save(CLOCKS["numbers"], copies=2)
    desk.check(2, target__temperature='{ file = "book.xlsx", column = "TC1" }')
    assert "`Run 1`, `Run 2`" in desk.messages
    assert (
        desk.check(target__temperature='{ file = "book.xlsx", column = "TC1", sheet = "Run 2" }') == expected
    )
