"""From files of each format to their rows or features."""

import contextlib
import gzip
import io
import json
import random
import zipfile
from datetime import date, datetime

import numpy as np
import openpyxl
import pyogrio
import pytest
import shapely
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from jinvade.errors import InputError
from jinvade.io import files
from jinvade.io.sources import UNSAVED, read_source
from jinvade.io.study import FileSpec, Study

CSV = "x,y,date\n1,2,2018\n"
HEADER = ["x", "y", "date"]
ROWS = [(1, HEADER), (2, ["1", "2", "2018"])]


def score(row):
    return len({"x", "y", "date", "eventDate", "site", "Coordinates x", "Coordinates y"} & set(row))


@pytest.fixture
def study(tmp_path):
    return Study("study", "", tmp_path, {})


@pytest.fixture
def read(study):
    def read(content, file="t.dat", **keys):
        (study.folder / file).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_source(study, FileSpec(file=file, **keys), score)

    return read


@pytest.fixture
def rows(read):
    return lambda content, **keys: [(number, list(row)) for number, row in read(content, **keys).rows]


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def edited(raw, old, new):
    archive = zipfile.ZipFile(io.BytesIO(raw))
    return zipped({name: archive.read(name).replace(old, new) for name in archive.namelist()})


def xlsx(table, merges=(), hidden=(), from_1904=False):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904 if from_1904 else book.epoch
    for row in table:
        book.active.append(row)
    for top, bottom, left, right in merges:
        book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    for row in hidden:
        book.active.row_dimensions[row + 1].hidden = True
    book.save(file := io.BytesIO())
    return file.getvalue()


def xls(table, merges=(), hidden=(), from_1904=False):
    book = xlwt.Workbook()
    book.dates_1904, sheet = from_1904, book.add_sheet("Sheet")
    for k, row in enumerate(table):
        sheet.row(k).hidden = k in hidden
        for column, value in enumerate(row):
            if value is not None:
                style = xlwt.easyxf(num_format_str="D-MMM-YY" if isinstance(value, date) else "General")
                sheet.write(k, column, value, style)
    for merge in merges:
        sheet.merge(*merge)
    book.save(file := io.BytesIO())
    return file.getvalue()


def ods(table, merges=(), hidden=(), from_1904=False):
    def cell(value, k, column):
        keys = "".join(
            f' table:number-rows-spanned="{bottom - top + 1}" table:number-columns-spanned="{right - left + 1}"'
            for top, bottom, left, right in merges
            if (top, left) == (k, column)
        )
        if value is None:
            covered = any(top <= k <= bottom and left <= column <= right for top, bottom, left, right in merges)
            return f"<table:{'covered-' * covered}table-cell/>"
        if isinstance(value, date):
            keys += f' office:value-type="date" office:date-value="{value.isoformat()}"'
        elif not isinstance(value, str):
            keys += f' office:value-type="float" office:value="{value}"'
        elif value.startswith("="):
            return f'<table:table-cell table:formula="of:{value}"/>'
        else:
            keys += ' office:value-type="string"'
        return f"<table:table-cell{keys}><text:p>{value}</text:p></table:table-cell>"

    body = "".join(
        f'<table:table-row table:visibility="{"collapse" if k in hidden else "visible"}">'
        f"{''.join(cell(value, k, column) for column, value in enumerate(row or [None]))}</table:table-row>"
        for k, row in enumerate(table)
    )
    body += '<table:table-row table:number-rows-repeated="1048000">'
    body += '<table:table-cell table:number-columns-repeated="1024"/></table:table-row>'
    epoch = '<table:calculation-settings><table:null-date table:date-value="1904-01-01"/></table:calculation-settings>'
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    content = (
        f"<office:document-content {spaces}><office:body><office:spreadsheet>{epoch * from_1904}"
        f'<table:table table:name="Sheet">{body}</table:table></office:spreadsheet></office:body>'
        "</office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "content.xml": content, "META-INF/manifest.xml": "<manifest/>"})


every_workbook = pytest.mark.parametrize("book", [xlsx, xls, ods])


def trimmed(rows):
    return [(number, "|".join(row).rstrip("|")) for number, row in rows]


@every_workbook
@pytest.mark.parametrize("from_1904", [False, True])
def test_cells_keep_their_types_and_rows_their_numbers(read, study, book, from_1904):
    table = [[], [None, "Finds"], [None, *HEADER], [None, 1, 2.5, date(2018, 7, 14)], []]
    table += [[None, "007", "far", datetime(2019, 1, 2, 3, 4, 5)], [None, 3, 4, "3/4/2018"]]
    sheet = read(book(table, hidden=[5], from_1904=from_1904))
    assert sheet.from_1904 is from_1904
    assert trimmed(sheet.rows) == [
        *((3, "|x|y|date"), (4, "|1|2.5|2018-07-14 00:00:00"), (5, "")),
        *((6, "|007|far|2019-01-02 03:04:05"), (7, "|3|4|3/4/2018")),
    ]
    assert study.notes == ["t.dat: hidden rows were read too (row 6). To leave them out, delete them."]


@every_workbook
def test_merged_cells_hold_for_each_of_their_rows(rows, study, book):
    table = [["Finds"], [], HEADER, [1, 2, "July"], [3, 4], [5, 6], ["lost"], [7, 8]]
    found = rows(book(table, [(0, 1, 0, 2), (3, 5, 2, 2), (6, 6, 0, 1)]))
    assert trimmed(found) == list(enumerate(["x|y|date", "1|2|July", "3|4|July", "5|6|July", "lost", "7|8"], 3))
    assert "first of them only (row 7)" in study.notes[0]


TIERS = {
    "years": ([["site", 2018, None, 2019], [None, 1, 2, 1, 2]], [(0, 1, 0, 0), (0, 0, 1, 2), (0, 0, 3, 4)]),
    "years alone": ([[None, 2018, None, 2019], ["site", 1, 2, 1, 2]], [(0, 0, 1, 2), (0, 0, 3, 4)]),
    "a single visit": ([[None, 2018, None, 2019], ["site", 1, 2, 1]], [(0, 0, 1, 2)]),
    "coordinates": ([["Finds"], ["Coordinates"], HEADER], [(0, 0, 0, 2), (1, 1, 0, 1)]),
    "unknown group": ([["Place", None, "date"], ["x", "y"]], [(0, 0, 0, 1), (0, 1, 2, 2)]),
    "tall": ([HEADER, []], [(0, 1, k, k) for k in range(3)]),
    "two titles": ([["Finds", None, "Draft"], HEADER], [(0, 0, 0, 1)]),
    "wide name": ([[*HEADER, "remarks"]], [(0, 0, 3, 4)]),
}
JOINED = {
    **dict.fromkeys(("years", "years alone"), "site|2018 1|2018 2|2019 1|2019 2"),
    "a single visit": "site|2018 1|2018 2|2019 1",
    "coordinates": "Coordinates x|Coordinates y|date",
    "wide name": "x|y|date|remarks",
}


@every_workbook
@pytest.mark.parametrize("case", TIERS)
def test_a_header_of_several_rows_is_one(rows, book, case):
    top, merges = TIERS[case]
    found = rows(book([*top, [5, 6, 7, 8, 9]], merges))
    assert trimmed(found) == [(len(top), JOINED.get(case, "x|y|date")), (len(top) + 1, "5|6|7|8|9")]


@pytest.mark.parametrize("book", [xlsx, ods])
def test_formulas_with_no_saved_value_are_marked(rows, book):
    assert trimmed(rows(book([HEADER, [1, 2, "=A2"], ["=A2"]])))[1:] == [(2, f"1|2|{UNSAVED}"), (3, UNSAVED)]


@pytest.mark.parametrize(
    ("cell", "stale", "text"),
    [
        ('t="str"><f>A2</f><v></v>', 1, ""),
        ('t="str"><f>A2</f>', 0, UNSAVED),
        ("><f>A2</f><v>1</v>", 1, "1"),
        ("><f>A2</f><v>0</v>", 0, "0"),
        ("><f>A2</f><v>0</v>", 1, UNSAVED),
    ],
)
def test_what_counts_as_a_saved_value(rows, cell, stale, text):
    raw = edited(xlsx([HEADER, [1, 2, 99]]), b't="n"><v>99</v>', cell.encode())
    assert rows(edited(raw, b'fullCalcOnLoad="1"', b'fullCalcOnLoad="%d"' % stale))[1] == (2, ["1", "2", text])


def test_a_literal_study_reads_only_the_saved_values(read, study):
    study.literal = True
    sheet = read(xlsx([HEADER, [1, 2, "July"], [3, "=A2"]], [(1, 2, 2, 2)], [1], from_1904=True))
    assert trimmed(sheet.rows) == [(1, "x|y|date"), (2, "1|2|July"), (3, "3")]
    assert not sheet.from_1904 and not study.notes


def test_repeated_cells_are_counted_before_they_are_read(read):
    raw = edited(ods([[1]]), b'office:value="1"', b'office:value="1" table:number-columns-repeated="99000000"')
    with pytest.raises(InputError, match="the limit"):
        read(raw)


@pytest.mark.parametrize("content", ["", "\ufeff \r\n", xlsx([]), xls([]), ods([])], ids=range(5))
def test_an_empty_file_has_no_rows(rows, content):
    assert rows(content) == []


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("# made by a script, in May\nx;y;date\n1;2;2018", [(2, "x|y|date"), (3, "1|2|2018")]),
        ("Title\na;b;c\n1,5;2;3\n", [(2, "a|b|c"), (3, "1,5|2|3")]),
        ("Title\nx;y", [(2, "x|y")]),
        ("history\n0101\n1100\n", [(1, "history"), (2, "0101"), (3, "1100")]),
        ("WKT\nPOINT (1 2)\n", [(1, "WKT"), (2, "POINT (1 2)")]),
        ("WKT\nLINESTRING (1 2, 3 4)\n", [(1, "WKT"), (2, "LINESTRING (1 2, 3 4)")]),
        ('WKT\n"LINESTRING (1 2, 3 4)"\n', [(1, "WKT"), (2, "LINESTRING (1 2, 3 4)")]),
    ],
)
def test_delimited_text(rows, text, expected):
    assert trimmed(rows(text)) == expected


@pytest.mark.parametrize(
    ("encoding", "places"),
    [
        *(("cp1252", each) for each in ("café", "Liège", "50°59'", "Tromsø,Coruña,Forlì", "5 m²,£5,½", "São João")),
        ("cp1250", "Plzeň,Třebíč,České Budějovice"),
        ("cp1250", "Łódź,Wrocław"),
        ("cp1250", "Győr,Pécs"),
        ("cp1251", "Москва,Тверь"),
        ("cp932", "対馬市,巣を発見"),
        ("mac_roman", "Liège,café,forêt"),
        ("mac_roman", "München,Köln"),
    ],
)
def test_encodings_are_told_from_a_few_words(rows, study, encoding, places):
    text = "x,y,place\n" + "".join(f"612347,5571236,{place}\n" for place in places.split(",")) + "1,2,\n" * 50
    assert ",".join(row[2] for _, row in rows(text.encode(encoding))[1:-50]) == places
    assert f'encoding = "{encoding}"' in study.notes[0]


def test_one_stray_byte_does_not_spoil_utf_8(rows):
    assert rows("x,y\nLiège,Orléans\n".encode() + b"caf\xe9,\n")[1] == (2, ["Liège", "Orléans"])


PACKED = {
    "gzip": gzip.compress(CSV.encode()),
    "papers": zipped({"README.txt": CSV, "citation.csv": CSV, "__MACOSX/._a.csv": "", "d/a.csv": CSV}),
    "best": zipped({"a.csv": "site,remark\n", "b.csv": CSV, "c.txt": ""}),
    "workbook": zipped({"a.xlsx": xlsx([HEADER, [1, 2, 2018]]), "a.pdf": ""}),
    "nested": zipped({"a.zip": zipped({"../a.csv.gz": gzip.compress(CSV.encode())})}),
}


@pytest.mark.parametrize("form", PACKED)
def test_a_packed_table_reads_as_the_bare_one(rows, form):
    assert rows(PACKED[form]) == ROWS


def test_tables_that_tie_are_chosen_by_name(rows):
    raw = zipped({"d/a.csv": "x,y,date\n", "d/b.csv": CSV, "c.xlsx": xlsx([HEADER, [1, 2, 2018]])})
    with pytest.raises(InputError, match=r'several files.*sheet = "d/a\.csv"'):
        rows(raw)
    for sheet in ("d/b.csv", "b.csv", "b", "c.xlsx", "c.xlsx/Sheet", "Sheet"):
        assert rows(raw, sheet=sheet) == ROWS


BIG = (CSV * 1000).encode()


@pytest.mark.parametrize(
    "content",
    [gzip.compress(BIG * 2), zipped({"a.csv": BIG * 2}), zipped({f"{k}.gz": gzip.compress(BIG) for k in "ab"})],
    ids=["gzip", "zip", "nested"],
)
def test_the_limit_is_on_all_that_is_unpacked(read, monkeypatch, content):
    monkeypatch.setattr(files, "MAX_BYTES", len(BIG) + 1000)
    with pytest.raises(InputError, match=r"unpacked.*limit"):
        read(content)


def part(tag, kind, locations, terms, keys='fieldsTerminatedBy="\\t" fieldsEnclosedBy=""', more=""):
    fields = "".join(f'<field index="{k}" term="http://rs.tdwg.org/dwc/terms/{t}"/>' for k, t in enumerate(terms, 1))
    names = "".join(f"<location>{location}</location>" for location in locations)
    key = "id" if tag == "core" else "coreid"
    return f'<{tag} rowType="dwc/terms/{kind}" {keys}><files>{names}</files><{key} index="0"/>{fields}{more}</{tag}>'


def meta(*parts):
    return f'<archive xmlns="http://rs.tdwg.org/dwc/text/">{"".join(parts)}</archive>'


def test_a_darwin_core_archive_is_read_by_its_description(rows):
    keys = """fieldsTerminatedBy=";" fieldsEnclosedBy="'" encoding="windows-1250" ignoreHeaderLines="1" """
    more = '<field index="2" term="dwc:sex" default="male"/><field term="a/country" default="CZ"/>'
    core = part("core", "Occurrence", ["a.dat", "b.dat"], ["locality"], keys, more)
    members = {"d/meta.xml": meta(core), "d/a.dat": "a;b;c\n1;'Aš; ň';\n".encode("cp1250"), "d/b.dat": "-\n2;B;female"}
    assert trimmed(rows(zipped(members))) == [
        (0, "id|locality|sex|country"),
        (2, "1|Aš; ň|male|CZ"),
        (4, "2|B|female|CZ"),
    ]


EVENTS = {
    "meta.xml": meta(
        part("core", "Event", ["e.txt"], ["eventDate", "locality", "parentEventID"]),
        part("extension", "Multimedia", ["m.txt"], ["title"]),
        part("extension", "Occurrence", ["o.txt"], ["occurrenceStatus", "eventDate"]),
    ),
    "e.txt": 'p\t\t"Pond\t\na\t2018\t\tp\nb\t2019\tWood\t\nc\t2020\tHill\t\n',
    "o.txt": "b\tpresent\t2019-05\na\tabsent\t\nz\tpresent\t\n",
}


def test_occurrences_are_joined_to_their_events(rows, study):
    assert trimmed(rows(zipped(EVENTS))) == [
        (0, "id|occurrenceStatus|eventDate|locality|parentEventID"),
        *((1, "b|present|2019-05|Wood"), (2, 'a|absent|2018|"Pond|p'), (3, "z|present")),
    ]
    assert "1 event (c)" in study.notes[1] and "row 3 of o.txt" in study.notes[2]
    assert trimmed(rows(zipped(EVENTS), sheet="e.txt"))[-1] == (4, "c|2020|Hill")


def layer(folder, ending):
    fields = [np.array([7, 0]), np.array(["2018-07-14", "NaT"], "datetime64[D]")]
    keys = {"geometry_type": "Point", "crs": "EPSG:32631", "field_mask": [np.array([False, True]), None]}
    pyogrio.raw.write(
        folder / f"m{ending}", shapely.to_wkb(shapely.points([1, 3], [2, 4])), fields, ["n", "date"], **keys
    )
    return {path.name: path.read_bytes() for path in folder.glob("m.*")}


@pytest.mark.parametrize("ending", [".shp", ".gpkg"])
@pytest.mark.parametrize("packed", [False, True])
def test_layers_in_upper_case_with_nulls(read, study, ending, packed):
    parts = {f"MAP!{name.upper()}": raw for name, raw in layer(study.folder, ending).items()}
    for name, raw in parts.items():
        (study.folder / name).write_bytes(raw)
    name = f"MAP!M{ending.upper()}"
    frame, shapes, crs = read(zipped(parts | {"codes.csv": "a,b"})) if packed else read(parts[name], name)
    assert [*map(str, frame["n"])] == ["7", "None"]
    assert [str(day)[:10] for day in frame["date"]] == ["2018-07-14", "None"]
    assert shapely.get_coordinates(shapes).tolist() == [[1, 2], [3, 4]] and crs == "EPSG:32631"


GPX = """<?xml version="1.0" encoding="ISO-8859-1"?><gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">
<wpt lat="50.5" lon="4.5"><time>2018-07-14T23:30:00-05:00</time><name>Liège</name>
<extensions><app:status>absent</app:status></extensions></wpt><wpt lat="?" lon="5"/><trk/></gpx>""".encode("latin-1")


def test_gpx_waypoints(read, study):
    frame, shapes, crs = read(GPX)
    assert frame.iloc[0].to_dict() == {"time": "2018-07-14T23:30:00-05:00", "name": "Liège", "status": "absent"}
    assert shapes.tolist() == [shapely.Point(4.5, 50.5), None] and crs == "EPSG:4326"
    assert "1 track" in study.notes[0]


KML = """<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>Finds</name>
<Folder><name>velutina</name><TimeStamp><when>2018</when></TimeStamp>
<Placemark><name>A</name><ExtendedData><Data name="n"><value>3</value></Data></ExtendedData>
<Point><extrude>1</extrude><coordinates>4.5,50.5,0</coordinates></Point></Placemark></Folder>
<Folder><name>crabro</name><Folder><name>old</name><Placemark><TimeSpan><begin>2018-07</begin><end>2019</end></TimeSpan>
<ExtendedData><SchemaData><SimpleData name="n">many</SimpleData></SchemaData></ExtendedData><Polygon><outerBoundaryIs>
<LinearRing><coordinates>0,0 2,0 2,2 0,0</coordinates></LinearRing></outerBoundaryIs></Polygon></Placemark></Folder>
</Folder></Document></kml>"""


@pytest.mark.parametrize("content", [KML, KML.encode("utf-16"), zipped({"doc.kml": KML, "a.png": ""})], ids=range(3))
def test_kml_folders_are_read_together(read, content):
    frame, shapes, crs = read(content)
    assert frame.fillna("").to_dict("list") == {
        **{"n": ["3", "many"], "Name": ["A", ""], "folder": ["velutina", "crabro / old"]},
        **{"timestamp": ["2018", ""], "begin": ["", "2018-07"], "end": ["", "2019"]},
    }
    assert shapes[0] == shapely.Point(4.5, 50.5) and shapes[1].area == 2 and crs == "EPSG:4326"
    assert read(content, layer="crabro").frame.to_dict("records") == [{"n": "many", "begin": "2018-07", "end": "2019"}]


GEOJSON = json.dumps({"type": "Feature", "geometry": {"type": "Point", "coordinates": [4, 50]}, "properties": {"n": 1}})


@pytest.mark.parametrize("content", [GEOJSON, zipped({"a.json": GEOJSON, "metadata.json": "{}"})], ids=range(2))
def test_geojson_under_any_name(read, content):
    frame, shapes, crs = read(content)
    assert (frame["n"].tolist(), shapes.tolist(), crs) == ([1], [shapely.Point(4, 50)], "EPSG:4326")


def test_no_file_leads_to_another(read, study):
    (other := study.folder / "other.kml").write_text(KML.replace("many", "elsewhere"))
    vrt = f'<OGRVRTDataSource><OGRVRTLayer name="old"><SrcDataSource>{other}</SrcDataSource></OGRVRTLayer>'
    vrt += "</OGRVRTDataSource>"
    link = f"<NetworkLink><Link><href>{other}</href></Link></NetworkLink>"
    for text in (f"<!-- {vrt} -->{KML}", *(KML.replace("<Document>", f"<Document>{each}") for each in (vrt, link))):
        assert read(text, "t.kml").frame["n"].tolist() == ["3", "many"]
    assert any("did not follow 1 link" in note for note in study.notes)
    for content, message in [
        (zipped({"a.shp": vrt}), "another format"),
        (f'<?xml version="1.0"?>{vrt}', "other than GPX and KML"),
        (f'<!DOCTYPE kml [<!ENTITY a SYSTEM "{other}">]><kml>&a;</kml>', "entities"),
        (f"<kml>{link}</kml>", "not followed"),
        (zipped({"meta.xml": meta(part("core", "Occurrence", [other], ["a"]))}), "not in the archive"),
    ]:
        with pytest.raises(InputError, match=message):
            list(read(content).rows)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("<gpx><trk/></gpx>", {}, "no waypoints, only tracks"),
        (KML, {"layer": "crabo"}, 'Did you mean "crabro"'),
        (zipped({"a.pdf": "", "README.txt": CSV}), {}, "no table or map"),
        (zipped({"a.csv": CSV}), {"sheet": "b.csv"}, 'Did you mean "a.csv"'),
        (zipped({"a.shp": b"\0\0\x27\x0a"}), {}, r"no \.shx"),
        (zipped(EVENTS | {"o.txt": "a,absent,\n"}), {}, "row 1: has 1 cell, not 3"),
        (zipped(EVENTS | {"e.txt": "a\t2018\t\t\na\t2019\t\t\n"}), {}, "used twice"),
        (gzip.compress(gzip.compress(PACKED["nested"])), {}, "more than 3 archives"),
        ("<!DOCTYPE html><html>", {}, "web page"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusals(rows, content, keys, message):
    with pytest.raises(InputError, match=message):
        rows(content, **keys)


def damaged(raw, rng):
    """A few bytes changed, in the file or in one of its members, or its end cut off."""
    if raw.startswith(b"PK") and rng.random() < 0.7:
        archive = zipfile.ZipFile(io.BytesIO(raw))
        members = {name: archive.read(name) for name in archive.namelist()}
        name = rng.choice(list(members))
        return zipped(members | {name: damaged(members[name], rng)})
    changed = bytearray(raw)
    for _ in range(rng.randint(1, 3) * bool(raw)):
        changed[rng.randrange(len(raw))] = rng.choice([rng.randrange(256), *b"019"])
    return bytes(changed[: rng.randint(0, len(raw))] if rng.random() < 0.2 else changed)


def test_a_damaged_file_is_read_or_refused(read, study, tries=12):
    rng, table = random.Random(0), ([HEADER, [1, "a", date(2018, 7, 14)], [3, 4]], [(1, 2, 2, 2)])
    samples = [xlsx(*table), xls(*table), ods(*table), zipped(EVENTS), GPX, KML.encode(), GEOJSON.encode()]
    samples += [*PACKED.values(), zipped(layer(study.folder, ".shp")), layer(study.folder, ".gpkg")["m.gpkg"]]
    for raw in samples * tries:
        with contextlib.suppress(InputError):
            list(getattr(read(damaged(raw, rng)), "rows", ()))
