"""What a `Sheet` offers to a reader of another format."""

import pytest

from tests.notices import codes
from thzpol_ophyd.files.delimited import read_sheet


@pytest.mark.parametrize("end", ["", "\n", "\n# The end."])
def test_the_body_has_the_cells_as_they_were_written(saved, end):
    sheet = read_sheet(saved(f"a;b\n1;2,50\n# A note.\n3;4,00\nmean;3,25{end}"), 1000)
    assert [*sheet.body.rows()] == [(2, ["1", "2,50"]), (4, ["3", "4,00"]), (5, ["mean", "3,25"])]
    assert (sheet.body.lines[0], sheet.body.delimiter) == ("1;2,50", ";")
    assert str(sheet.body.error(4, "odd")).endswith("t.csv, line 4: odd")
    assert sheet.ends_in_mid_line is (end == "")


def test_a_warning_needs_no_code(saved):
    sheet = read_sheet(saved("a,b\n1,2\n"), 1000)
    sheet.warn("One.")
    sheet.warn(sentence="Two.")
    assert (sheet.warnings, codes(sheet.warnings)) == (["One.", "Two."], ["other", "other"])
