import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import treequant as tq
from cases import ELNINO, MACRODATA

pytestmark = pytest.mark.filterwarnings("ignore:Skipped row", "ignore:.*read as")


def rows_of(path):
    return list(csv.reader(path.read_text().splitlines()))


def text(rows, separator=",", end="\n"):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator, lineterminator=end).writerows(rows)
    return buffer.getvalue()


def spelled(rows, decimal, thousands):
    def spell(cell):
        whole, point, rest = cell.partition(".")
        grouped = f"{int(whole):,}".replace(",", thousands) if len(whole) > 3 and point else whole
        return grouped + (decimal + rest if point else "")

    return [rows[0], *([spell(cell) for cell in row] for row in rows[1:])]


def workbook(rows):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in [["Monthly report"], [], rows[0], *([float(x) for x in row] for row in rows[1:])]:
        book.active.append([None, *row])
    notes = book.create_sheet("Read me", 0)
    for line in ("Notes", "Made in 2010", "Revised 2011-03-01"):
        notes.append([line])
    book.save(buffer)
    return buffer.getvalue()


FORMS = {
    "byte-order mark": lambda r: text(r).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda r: text(r, "\t", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda r: text(r).encode("utf-16-be"),
    "code page": lambda r: ("Niño, année\n" + text(r)).encode("cp1252"),
    "old Mac line ends": lambda r: text(r, end="\r").encode(),
    "semicolons": lambda r: text(r, ";").encode(),
    "spaces": lambda r: text(r, " ").encode(),
    "decimal comma": lambda r: text(spelled(r, ",", ""), ";").encode(),
    "decimal comma with tabs": lambda r: text(spelled(r, ",", "."), "\t").encode(),
    "thousands": lambda r: text(spelled(r, ".", ",")).encode(),
    "narrow spaces": lambda r: text(spelled(r, ",", "\u202f"), ";").encode(),
    "separator hint": lambda r: ("sep=|\n" + text(r, "|")).encode(),
    "letter case": lambda r: text(r).swapcase().encode(),
    "empty rows": lambda r: text([[], r[0], [""] * 5, *r[1:9], [], *r[9:], [], []]).encode(),
    "title": lambda r: text([["Table 3"], ["Source", "2010"], [], *r]).encode(),
    "newest first": lambda r: text([r[0], *r[:0:-1]]).encode(),
    "workbook": workbook,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_alike(form, tmp_path):
    path = tmp_path / "data"
    path.write_bytes(FORMS[form](rows_of(ELNINO)))
    np.testing.assert_array_equal(
        tq.read_paths(path)[..., 0], np.loadtxt(ELNINO, delimiter=",", skiprows=1)[:, 1:]
    )
    path.write_bytes(FORMS[form](rows_of(MACRODATA)))
    history = tq.read_history(path)
    np.testing.assert_array_equal(history, np.loadtxt(MACRODATA, delimiter=",", skiprows=1)[:, 2:])
    assert str(history.index[-1]) == "2009Q3"


@pytest.mark.parametrize(
    "layout",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%b %Y",
        "%b-%y",
        "%B %d, %Y",
        "%Y%m%d",
        "%YM%m",
        "%m/%d/%Y %I:%M %p",
        "quarter",
        "serial",
    ],
)
def test_date_spellings(layout, file):
    dates = pd.date_range("1959-01-01", periods=203, freq="QS")
    special = {
        "quarter": [f"Q{x.quarter} {x.year}" for x in dates],
        "serial": (dates - pd.Timestamp("1899-12-30")).days,
    }
    cells = special[layout] if layout in special else dates.strftime(layout)
    history = tq.read_history(file(text([["Date", "x"], *list(zip(cells, range(203)))[::-1]])))
    assert history["x"].tolist() == list(range(203))
    assert history.index.equals(dates.to_period("Q"))


def test_working_days_and_hours_are_regular(file):
    for dates in (
        pd.bdate_range("2024-01-01", periods=30),
        pd.date_range("2024-03-30", periods=60, freq="h", tz="CET"),
    ):
        assert len(tq.read_history(file(text([["time", "x"], *zip(dates, range(99))])))) == len(
            dates
        )


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1.5,2|3,4.5", [[1.5, 2], [3, 4.5]]),
        ("year,1,2|2001,5,6|2002,7,9", [[5, 6], [7, 9]]),
        (",0,1|0,5,6|1,7,9", [[5, 6], [7, 9]]),
        ("0,1|5.5,6|7,9", [[5.5, 6], [7, 9]]),
        ("site,a,b,Total|north,5,6,11|south,7,9,16", [[5, 6], [7, 9]]),
        ("id,2024-02,2024-01|1,5,6|2,7,9", [[6, 5], [9, 7]]),
        ("a,b|(MW),(MW)|5,6|7,9", [[5, 6], [7, 9]]),
        ("demand|2,5|3,25|4,75", [[2.5], [3.25], [4.75]]),
        ("a;b|−1,5;1e3|2;3", [[-1.5, 1000], [2, 3]]),
    ],
)
def test_headers_and_labels(content, expected, file):
    assert tq.read_paths(file(content)).values[..., 0].tolist() == expected


def test_a_long_table_in_any_order(file, rng):
    values = rng.normal(size=(4, 11, 2))
    rows = [[f"run {p}", t + 1, *values[p, t]] for p in range(4) for t in range(11)]
    paths = tq.read_paths(
        file(text([["Path", "Stage", "wind", "price"], *(rows[i] for i in rng.permutation(44))]))
    )
    np.testing.assert_array_equal(paths, values)
    assert paths.component.values.tolist() == ["wind", "price"]


@pytest.mark.parametrize(
    ("reader", "content", "message"),
    [
        (tq.read_paths, "a,b|1,2||3,|5,6", "row 4, column b: the value is missing.*missing='drop'"),
        (tq.read_paths, "a,b|1,2|3,4x|5,6", "row 3, column b: '4x' is not a number"),
        (tq.read_paths, "1,oops,3|4,5,6|7,8,9.5", "row 1, column 2: 'oops' is not a number"),
        (tq.read_paths, "a,b|1,2|3,inf|5,6", "'inf' is not a number"),
        (tq.read_paths, "a,b|1,2|3,4,5|6,7", "row 3 has more cells"),
        (tq.read_paths, 'a,b|"1,234",2|987,4', "row 2, column a: '1,234' could be 1234 or 1.234"),
        (tq.read_paths, "a;b|1.234;2|987;4", "Name the decimal mark"),
        (tq.read_paths, "a;b|1.5;2.5|3,5;4.5", "row 3, column a: '3,5' is not a number"),
        (tq.read_paths, "year,a|2001,1|2002,2|Total,3", "row 4 seems to sum up"),
        (tq.read_paths, "year,a|2001,1|2002,2|2001,3", "row 4, column year: 2001 repeats row 2"),
        (tq.read_paths, "a,a|1,2|3,4", "appears twice"),
        (tq.read_paths, "1,2,3|4,6,5|9,8,7", "header=True or header=False"),
        (tq.read_paths, "weight,a|3,1|5,2", "may hold the paths' weights"),
        (tq.read_paths, "year,quarter,a|2001,1,5|2001,2,6", "use read_history"),
        (tq.read_paths, "path,stage,x|a,1,1|a,2,2|b,1,3", "path b has no stage 2"),
        (tq.read_paths, "path,stage,x|a,1,1|a,1,2|b,1,3", "row 3, column stage.*repeats row 2"),
        (tq.read_paths, 'a,b|1,"2|3,4|5,6|', "quotation mark"),
        (tq.read_paths, "", "is empty"),
        (tq.read_paths, "a,b", "no rows of numbers"),
        (
            tq.read_history,
            "year,x|2001,1|2002,2|2004,3|2005,4",
            "row 4, column year: time skips from 2002 to 2004",
        ),
        (
            tq.read_history,
            "date,x|2020-01,1|2020-02,2|2020-03,2|2020-02,3",
            "row 5.*repeats row 3. Remove",
        ),
        (tq.read_history, "date,city,x|2020-01,a,1|2020-02,a,2|2020-01,b,3|2020-02,b,4", "stacked"),
        (tq.read_history, "city,x" + "|a,1" * 5 + "|b,2" * 5, "stacked"),
        (
            tq.read_history,
            "date,x|2020-01-01,1|2020-02-31,2|2020-03-01,3",
            "row 3, column date.*not a date",
        ),
        (
            tq.read_history,
            "date,x|01/01/2020,1|01/02/2020,2|01/03/2020,3",
            "day_first=True or day_first=False",
        ),
    ],
)
def test_broken_files_name_the_place_and_the_fix(reader, content, message, file):
    with pytest.raises(ValueError, match=message):
        reader(file(content))


def test_options_settle_ambiguity(file):
    assert tq.read_paths(file("a;b|1.234;2|987;4"), decimal=",").values[0, 0] == 1234
    assert len(tq.read_paths(file("1,2,3|4,6,5|9,8,7"), header=False)) == 3
    dates = tq.read_history(
        file("date,x|01/01/2020,1|01/02/2020,2|01/03/2020,3"), day_first=True
    ).index
    assert str(dates[-1]) == "2020-03"


def test_dropping_reports_what_it_dropped(file):
    with pytest.warns(UserWarning, match=r"Dropped 2 .*: 3, 5"):
        assert len(tq.read_paths(file("a,b|1,2|3,|5,6|NA,1"), missing="drop")) == 2
    with pytest.warns(UserWarning, match=r"1 incomplete path\(s\): b"):
        assert len(tq.read_paths(file("path,stage,x|a,1,1|a,2,2|b,1,3"), missing="drop")) == 1
    with pytest.warns(UserWarning) as caught:
        history = tq.read_history(file("year,x|2001,1|2002,2|2003,|2004,4|2005,5"), missing="drop")
    assert history["x"].tolist() == [1, 2, 4, 5] and "gap after 2002" in str(caught[-1].message)


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as huge:
        huge.truncate(10**9)
    with pytest.raises(ValueError, match="1,000 MB, beyond the limit of 200 MB"):
        tq.read_paths(tmp_path / "huge.csv")


def test_the_day_numbers_of_a_spreadsheet(tmp_path):
    (tmp_path / "days.csv").write_text("date,x\n45292,1.5\n45293,2.5\n45294,0.5\n")
    assert str(tq.read_history(tmp_path / "days.csv").index[0].date()) == "2024-01-01"
