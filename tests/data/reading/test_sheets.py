"""Merged cells and hidden sheets."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import simresid as sr
from tests.data.reading.test_formats import FILES
from tests.data.reading.test_reading import read, saved

BODY = [[1, 5.5, 6], [2, 7.5, 8], [3, 9.5, 1]]


def merged(rows, *areas):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for area in areas:
        book.active.merge_cells(area)
    return saved(book.save)


def test_a_merged_cell_holds_for_its_rows_and_columns():
    rows = [
        ["g", "a", "b", "c"],
        ["x", 1.5, None, 1],
        [None] * 3 + [2],
        ["y", None, 4, 3],
        [None, None, 5, 4],
    ]
    table = read(merged(rows, "A2:A3", "B2:C3", "A4:A9", "B4:B5", "F20:G21"))
    expected = {"g": list("xxyy"), "a": [1.5, 1.5, np.nan, np.nan], "b": [1.5, 1.5, 4, 5]}
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected).assign(c=[1, 2, 3, 4]))
    assert "3 merged cells filled in" in table.attrs["detected"]


def test_a_merged_title_and_note_are_no_rows():
    rows = [["Survey"], ["id", "a", "b"], *BODY, ["Source: the town hall"]]
    with pytest.warns(sr.SimresidWarning, match="line 2 as the header|notes or totals") as said:
        table = read(merged(rows, "A1:C1", "A6:C6"))
    assert (list(table), table.to_numpy().tolist(), len(said)) == (rows[1], BODY, 2)


@pytest.mark.parametrize(
    ("header", "areas", "names"),
    [
        ([["id", "pay"], [None, 2019, 2020]], ["A1:A2", "B1:C1"], ["id", "pay_2019", "pay_2020"]),
        ([["id", "pay"], [None, 2019, 2020]], ["B1:C1"], ["id", "pay_2019", "pay_2020"]),
        ([[None, "pay"], ["id", 2019, 2020]], ["B1:C1"], ["id", "pay_2019", "pay_2020"]),
        ([["pay", None, "id"], ["old", "new"]], ["A1:B1", "C1:C2"], ["pay_old", "pay_new", "id"]),
        ([["id", "pay"]], ["B1:C1"], ["id", "pay", "pay_2"]),
    ],
)
def test_a_merged_header(header, areas, names):
    with pytest.warns(sr.SimresidWarning, match="Made the names .*'pay_.*--header-row"):
        table = read(merged([*header, *BODY], *areas))
    assert (list(table), table.to_numpy().tolist()) == (names, BODY)


@pytest.mark.parametrize("line", [None, 1, 2])
def test_a_header_that_is_two_rows_tall(line):
    content = merged([["id", "a", "b"], [], *BODY], "A1:A2", "B1:B2", "C1:C2")
    table = read(content, header_row=line)
    assert (list(table), table.to_numpy().tolist()) == (["id", "a", "b"], BODY)


@pytest.mark.parametrize("above", [["see", "the codebook"], [None, "pay"]])
def test_names_that_are_whole_need_no_heading(above):
    content = merged([above, ["id", "a", "b"], *BODY], "B1:C1")
    with pytest.warns(sr.SimresidWarning, match="line 2 as the header"):
        table = read(content)
    assert (list(table), table.to_numpy().tolist()) == (["id", "a", "b"], BODY)


def test_the_user_may_choose_the_lower_names():
    content = merged([["id", "pay"], [None, "old", "new"], *BODY], "A1:A2", "B1:C1")
    assert list(read(content, header_row=2)) == ["id", "old", "new"]


def test_the_levels_that_pandas_writes():
    index = pd.MultiIndex.from_product([["A", "B"], [1, 2]], names=["site", "plot"])
    columns = pd.MultiIndex.from_tuples([("pay", "old"), ("pay", "new"), ("age", "now")])
    frame = pd.DataFrame(np.arange(12).reshape(4, 3), index, columns)
    with pytest.warns(sr.SimresidWarning, match="merged header in lines 1 to 3"):
        table = read(saved(frame.to_excel))
    expected = frame.set_axis(["pay_old", "pay_new", "age_now"], axis=1).reset_index()
    pd.testing.assert_frame_equal(table, expected)


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_on_request(state):
    book = openpyxl.Workbook()
    lookup = book.create_sheet("lookup", 0)
    lookup.sheet_state, book.active = state, 1
    for row in [["id", "a", "b"], *BODY]:
        lookup.append(row)
    with pytest.raises(sr.DataError, match=r"hidden 'lookup', name it with --sheet"):
        read(saved(book.save))
    for row in (["y", "g"], ["yes", "m"], ["no", "f"]):
        book.active.append(row)
    table = read(content := saved(book.save))
    assert list(table) == ["y", "g"]
    assert "passed over the hidden 'lookup'" in table.attrs["detected"]
    for wanted in ("lookup", 1):
        assert read(content, sheet=wanted).to_numpy().tolist() == BODY


def test_an_old_library_is_not_taken_for_a_damaged_file(monkeypatch):
    monkeypatch.delattr("python_calamine.MergedCellsNotLoaded")
    with pytest.raises(sr.OptionError, match="pip install --upgrade python-calamine"):
        sr.read_table(FILES / "sites.ods")


# One workbook, as LibreOffice (.xls, .ods) and SheetJS (.xlsb) saved it
@pytest.mark.parametrize("name", ["sites.xls.gz", "sites.ods", "sites.xlsb.gz"])
def test_the_other_kinds_of_workbook(name):
    with pytest.warns(sr.SimresidWarning, match="merged header in lines 1 to 2"):
        table = sr.read_table(FILES / name)
    assert list(table) == ["site", "pay_old", "pay_new", "span", "clock", "day"]
    assert table.iloc[:, :3].to_numpy().tolist() == [["A", 1, 2], ["A", 3, 3], ["B", 5, 6]]
    assert table.span.dt.total_seconds().tolist() == [129_600, -21_600, 21_600]
    assert table.clock.dt.total_seconds().tolist() == [21_600, 0, 108_000]
    assert table.day.tolist() == list(pd.date_range("2020-03-14", periods=3))
    assert sr.read_table(FILES / name, sheet="lookup").to_numpy().tolist() == [[1, 2]]
