import codecs
import csv
import re

import numpy as np
import openpyxl
import pytest
from small_grids import SAMPLES, assert_same_grid, edited, imported

from hertzguard.models import InputError, load_case
from hertzguard.models.build import network_files
from hertzguard.models.importers import read_grid
from hertzguard.models.reading.profile import read_profile
from hertzguard.models.reading.text import read_text

VILLAGE = (SAMPLES / "village.csv").read_text(encoding="utf-8")
BASE = {"network.base_mva": 10, "nominal_hz": 50}
SUBJECTS = ("Sources", "Lines", "Transformers", "Loads", "Shunts")


def village():
    return imported(SAMPLES / "village.raw", SAMPLES / "village.dyr", {"network.detail": "swing"})


def tables():
    return dict(zip(SUBJECTS, re.split(r"\n(?=from,|bus,)", VILLAGE.strip()), strict=True))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_text_is_the_same_however_it_is_saved(tmp_path, encoding, ending):
    (tmp_path / "a").write_bytes(f"Café – 5 €{ending}x = 1{ending}".encode(encoding))
    assert read_text(tmp_path / "a", 1000) == "Café – 5 €\nx = 1\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (bytes(range(256)), "not a text file"),
        (b"x" * 1001, "larger than the limit"),
        (codecs.BOM_UTF16_LE + b"abc", "begins as UTF-16"),
    ],
)
def test_what_is_not_text_is_refused(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a", 1000)


def test_a_folder_and_a_missing_file_are_refused(tmp_path):
    with pytest.raises(InputError, match="this is a folder"):
        read_text(tmp_path, 1000)
    with pytest.raises(InputError, match="cannot read it"):
        read_text(tmp_path / "none", 1000)


@pytest.mark.parametrize(
    "text",
    [
        "time,load\n0,1.5\n2,1200\n",
        "0,1.5\n2,1200",
        "Feeder 3, January\n\nLoad (kW);Time (ms)\n1,5;0\n;\n1.200;2000\n",
        'sep=,\nT,P,note\n0,1.5,start\n2,"1,200",\n',
        "seconds\tkW\n0\t1,5\n2\t1 200\n",
    ],
)
def test_a_profile_is_read_in_every_form(tmp_path, text):
    (tmp_path / "p.csv").write_text(text)
    np.testing.assert_array_equal(read_profile(tmp_path / "p.csv", None), [[0, 2], [1.5, 1200]])


def test_a_profile_column_is_found_in_any_case(tmp_path):
    (tmp_path / "p.csv").write_text("time_min,North,South\n0,1,2\n1,3,4\n")
    np.testing.assert_array_equal(read_profile(tmp_path / "p.csv", "south"), [[0, 60], [2, 4]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,a,b\n0,1,2\n", "several columns"),
        ("t,a\n0,1\n0,2\n", "line 3: the time 0 s does not come after"),
        ("t,a\n0,1\n1,inf\n", 'line 3: a is "inf"'),
        ("t,a\n0,1\n,2\n", "line 3: t is empty"),
        ("t,a\n0,1,5\n", "column with no name"),
        ("t;a\n0;1.234\n", "may mean 1.234 or 1234"),
        ("time_weeks,a\n0,1\n", "unit of"),
        ("", "no row has a time"),
    ],
)
def test_a_doubtful_profile_is_refused(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_profile(tmp_path / "p.csv", None)


@pytest.mark.parametrize(
    "text",
    [
        VILLAGE,
        VILLAGE.replace(",", ";").replace(".", ","),
        VILLAGE.replace(",", "\t"),
        VILLAGE.upper().replace("\n", "\n,,\n\n"),
        "\n".join(f"{subject} of the village\n{table}\n" for subject, table in tables().items()),
        VILLAGE.replace("r_ohm,x_ohm", "R (ohms),X [Ohm]").replace("droop_percent", "Droop %"),
    ],
)
def test_tables_give_the_grid_of_the_raw_file(tmp_path, text):
    (tmp_path / "grid.csv").write_text(text, encoding="cp1252")
    assert_same_grid(imported(tmp_path / "grid.csv", changes=BASE), village())


def test_tables_are_found_beside_one_another(tmp_path):
    for subject, table in tables().items():
        (tmp_path / f"north {subject}.csv").write_text(table, encoding="utf-8")
    assert_same_grid(imported(tmp_path, changes=BASE), village())
    (tmp_path / "south loads.csv").write_text("bus,p_kw\n2,500\n")
    assert_same_grid(imported(tmp_path / "north Lines.csv", changes=BASE), village())
    assert len(network_files(load_case({"network": {"file": tmp_path / "north Lines.csv"}}))) == 5
    with pytest.raises(InputError, match="several grids"):
        imported(tmp_path)


def test_a_workbook_gives_the_same_grid_and_its_percent_cells_count_as_shown(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Drawn up in spring"])
    for subject, table in tables().items():
        sheet = book.create_sheet(subject)
        for row in csv.reader(table.split("\n")):
            sheet.append([float(cell) if re.fullmatch(r"[\d.]+", cell) else cell or None for cell in row])
    book["Sources"]["F2"], book["Sources"]["F2"].number_format = 0.05, "0%"
    book.save(tmp_path / "grid.xlsx")
    assert_same_grid(imported(tmp_path / "grid.xlsx", changes=BASE), village())
    book["Sources"]["H3"] = "=450*2"
    book.save(tmp_path / "grid.xlsx")
    with pytest.raises(InputError, match="H3 is a formula with no stored result"):
        imported(tmp_path / "grid.xlsx", changes=BASE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("q_kvar", "q_kvr", 'did you mean "q_kvar"'),
        ("name,bus,", "name,place,", "line 2: these numbers are under no header"),
        ("3,800,250", "3,,250", "line 12: p_kw is empty"),
        ("4,450,150", "4,450,150\nTotal,2500,800", "row of totals"),
        ("4,450,150", "44,450,150", "bus 44 is unknown"),
        ("2,4,1000", "5,4,1000", "disconnected"),
        ("bus3,3", "bus1,3", 'line 3: source "bus1" is a duplicate'),
        ("2,3,11", "2,3,20", "unlike another line at bus 2"),
        ("false", "maybe", "write true or false"),
        (",generator,2000", ",,2000", "the source has no kind"),
    ],
)
def test_a_slip_in_a_table_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        imported(edited(tmp_path, "village.csv", (old, new)), changes=BASE)


SOURCES = "name,bus,kind,rating_kva\ndiesel,1,generator,2500\n"
LINES = "from,to,kv,r_ohm,x_ohm\n1,2,11,0.8,2\n"
LOADS = "bus,p_kw,q_kvar\n2,1200,300\n"


def written(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return read_grid(folder / next(iter(files)))


@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize(("r", "kw"), [("0,8", 1200), ("0.125", 1.2), ("12.5", 1.2), ("1", None)])
def test_tables_with_tabs_share_their_decimal_mark(tmp_path, stacked, r, kw):
    files = {
        "lines.txt": LINES.replace(",", "\t").replace("0.8", r),
        "loads.txt": "name\tbus\tp_kw\n1.1\t2\t1.200\n",
    }
    files = {"grid.txt": "".join(files.values())} if stacked else files
    if kw is None:
        with pytest.raises(InputError, match=r"may mean 1\.200 or 1200"):
            written(tmp_path, files)
    else:
        assert written(tmp_path, files).load[0].p_kw == kw


def test_a_table_saved_another_way_settles_no_doubt(tmp_path):
    with pytest.raises(InputError, match="may mean"):
        written(tmp_path, {"lines.csv": LINES, "loads.csv": "bus;p_kw\n2;1.200\n"})


def test_the_time_of_a_profile_is_found_by_its_word(tmp_path):
    (tmp_path / "p.csv").write_text("Sample,Relative time (s),kW\n0,0,0\n1,0.01,300\n")
    np.testing.assert_array_equal(read_profile(tmp_path / "p.csv", "kW"), [[0, 0.01], [0, 300]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,kW\n0,0,1\n", "not clear which"),
        ("0,0,1\n1,2,3\n", "not clear which"),
        ("Sample,kW\n0,1\n", "not clear which"),
        ("Clock time,Run time,kW\n0,0,1\n", "not clear which"),
        ("Time (s),kW\nms,-\n0,1\n", "unit of"),
        ("Time (10 ms),kW\n0,1\n", "unit of"),
        ("Offset (cycles),kW\n0,1\n", "unit of"),
        ("t\tkW\n0\t1.200\n1\t950\n", "may mean"),
    ],
)
def test_a_profile_is_not_guessed_at(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_profile(tmp_path / "p.csv", "kW")


def workbook(path, sheets, hidden=()):
    book = openpyxl.Workbook()
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in csv.reader(text.split("\n")):
            sheet.append(row)
    book.save(path)
    return path


def test_a_hidden_sheet_is_skipped_and_listed(tmp_path):
    grid = read_grid(workbook(tmp_path / "g.xlsx", {"Loads": LOADS, "Loads old": LOADS}, ["Loads old"]))
    assert [load.p_kw for load in grid.load] == [1200]
    assert grid.assumptions == (
        'These sheets of g.xlsx are hidden, and are skipped: "Loads old".',
        'These sheets of g.xlsx are read: "Loads".',
    )


def test_a_workbook_of_pandapower_is_sent_to_json(tmp_path):
    path = workbook(tmp_path / "g.xlsx", {"bus": ",name,vn_kv\n0,a,11", "dtypes": ",element,column,dtype"})
    with pytest.raises(InputError, match="to_json"):
        read_grid(path)


@pytest.mark.parametrize("name", ["load_data.csv", "loads (1).csv", "loads.txt"])
def test_one_table_of_each_subject_is_one_grid(tmp_path, name):
    files = {"sources.csv": SOURCES, "lines.csv": LINES, name: LOADS, "load profile.csv": "t,kW\n0,1\n"}
    for grid in (written(tmp_path, files), read_grid(tmp_path), read_grid(tmp_path / name)):
        assert (len(grid.source), len(grid.line), len(grid.load)) == (1, 1, 1)


def test_tables_left_out_are_named_and_so_is_the_lack_of_load(tmp_path):
    assert "The imported grid has no load in service." in written(tmp_path, {"lines.csv": LINES}).assumptions
    grid = written(tmp_path, {"lines.csv": LINES, "loads a.csv": LOADS, "loads b.csv": LOADS, "x.csv": LOADS})
    assert "These tables beside it are left out: loads a.csv, loads b.csv, x.csv." in grid.assumptions


@pytest.mark.parametrize("other", ["loads.txt", "33-bus.csv"])
def test_a_folder_does_not_count_a_table_twice(tmp_path, other):
    for name in ("loads.csv", other):
        (tmp_path / name).write_text(LOADS)
    with pytest.raises(InputError, match=r"(several|different) grids"):
        read_grid(tmp_path)


def test_a_comment_is_skipped_and_a_row_made_a_comment_is_refused(tmp_path):
    assert len(written(tmp_path, {"g.csv": LOADS + "# measured in May\n3,1,1\n"}).load) == 2
    with pytest.raises(InputError, match='line 3: the row begins with "#battery"'):
        written(tmp_path, {"g.csv": SOURCES + "#battery,2,inverter,250\n"})


def test_a_missing_column_is_an_assumption(tmp_path):
    assert written(tmp_path, {"g.csv": "from,to,x_pu\n1,2,0.1\nbus,q_kvar\n2,130\n"}).assumptions == (
        "No resistance is given for these lines, so it is 0: 1–2.",
        "No active power is given for the loads at these buses, so it is 0: 2.",
    )


def test_ohms_are_read_by_their_sign_and_other_units_need_converting(tmp_path):
    assert written(tmp_path, {"g.csv": LINES.replace("r_ohm", "R (Ω)")}).line[0].r_ohm == 0.8
    for old, new in (("r_ohm", "R (mΩ)"), ("r_ohm", "R (Ω/mi)"), ("p_kw", "P (W)"), ("kv", "Voltage (V)")):
        with pytest.raises(InputError, match=f"convert its values to .*{old}"):
            written(tmp_path, {"g.csv": (LINES + LOADS).replace(old, new, 1)})
