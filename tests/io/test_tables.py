"""Tables as users save them."""

import io
import zipfile

import pandas as pd
import pytest

from jinvade.errors import InputError
from jinvade.io import cells
from jinvade.io.calendar import Calendar
from jinvade.io.columns import read_table
from jinvade.io.species import one_species
from jinvade.io.steps import add_steps
from jinvade.io.study import FileSpec, Study

CLEAN = "x,y,date,remark\n512345.67,20.5,2010-04-23,café\n7,8,2011-01-02,\n"


class Spec(FileSpec):
    x: str | None = None


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        if not isinstance(content, pd.DataFrame):
            (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
            content = "t.csv"
        spec = Spec(**{"file": content} | keys)
        return read_table(Study("study", "", tmp_path, {}), spec, "nests", ("x", "y", "date"), ("species",))

    return read


def frame():
    return pd.read_csv(io.StringIO(CLEAN), parse_dates=["date"])


def workbook(*sheets):
    with pd.ExcelWriter(file := io.BytesIO(), engine="openpyxl") as writer:
        for sheet in sheets:
            frame().to_excel(writer, sheet_name=sheet, index=False, startrow=2)
    return file.getvalue()


def archive(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as zipped:
        for name, text in members.items():
            zipped.writestr(f"{name}.txt", text)
    return file.getvalue()


GBIF = 'gbifID\tremarks\tdecimalLongitude\tdecimalLatitude\teventDate\n1\t"big\t512345.67\t20.5\t2010-04-23\n'
FORMS = {
    **{codec: CLEAN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-be", "latin-1")},
    "cr": CLEAN.replace("\n", "\r"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted commas": CLEAN.replace("512345.67", '"512345,67"'),
    "title": "Nests, by date\n\n" + CLEAN.replace("\n", "\n,,,\n"),
    "headers": CLEAN.replace("x,y,date", " Easting (m) ,NORTHING,Event Date"),
    "line break": CLEAN.replace("café", '"one,\ntwo"'),
    "padding": CLEAN.replace("café", "café\0"),
    "wide digits": CLEAN.replace("20.5", "\uff12\uff10\uff0e\uff15"),
    "date parts": "x,y,year,month,day\n512345.67,20.5,2010.0,4,23\n7,8,2011,1,2",
    "archive": archive(occurrence=GBIF + "2\t\t7\t8\t2011-01-02\n", verbatim="other"),
    "workbook": workbook("finds"),
    "frame": frame(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(read, form):
    table = read(FORMS[form])
    add_steps(table, Calendar.between("2010", "2011"))
    assert table.numbers("x", "y").tolist() == [[512345.67, 7], [20.5, 8]]
    assert table["step"].tolist() == [3, 12]


def test_rows_are_numbered_as_in_a_spreadsheet(read):
    assert read('Title\n\nx,y,date,remark\n1,2,2010,"a\nb"\n\n3,4,2010,c\n').frame.index.tolist() == [4, 6]
    assert read(workbook("finds")).frame.index.tolist() == [4, 5]
    with pytest.raises(InputError, match=r't\.csv, row 4, column "Y": "far" is not a number'):
        read("X,Y,Date\n1,2,2010\n\n3,far,2010\n").numbers("x", "y")


def test_mapping_keep_and_species(read):
    text = "E,x,y,date,species,ok\n1,9,2,2010,Vespa velutina ,yes\n3,9,4,2010,Vespa crabro,yes\n5,9,6,2010,NA,no\n"
    with pytest.raises(InputError, match=r"Vespa crabro \(1\).*keep"):
        one_species(read(text))
    table = read(text, x="e", keep={"ok": True, "species": "vespa velutina"})
    one_species(table)
    assert table["x"].tolist() == ["1"]
    assert [rows.tolist() for rows in table.reading.left_out.values()] == [[4], [3]]


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("", {}, r"t\.csv: is empty"),
        ("x,y,X,date\n", {"x": "x_"}, "2 columns"),
        (CLEAN, {"x": "remarks"}, 'Did you mean "remark"'),
        (CLEAN, {"keep": {"remark": "tea"}}, "no row has tea"),
        ("x,y,date\n1,5,2,5,2010\n", {}, "row 2: has more cells"),
        (CLEAN.replace("café", '"open'), {}, "row 2: a quotation mark"),
        (workbook("2010", "2011"), {}, "sheet ="),
        (workbook("finds"), {"sheet": "find"}, 'Did you mean "finds"'),
        (workbook("finds")[:900], {}, "cannot be unpacked"),
        (bytes(range(256)), {}, "not a text file"),
        (CLEAN, {"file": "other.csv"}, "no such file"),
        (CLEAN, {"file": "file:///t.csv"}, "only local files"),
        (CLEAN, {"file": "/vsimem/t.csv"}, "only local files"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusals(read, content, keys, message):
    with pytest.raises(InputError, match=message):
        read(content, **keys)


def test_the_row_limit(read, monkeypatch):
    monkeypatch.setattr(cells, "MAX_ROWS", 1)
    with pytest.raises(InputError, match="limit"):
        read(CLEAN)
