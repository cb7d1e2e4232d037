import io
import re

import numpy as np
import powerio
import pytest
from small_grids import SAMPLES, assert_same_grid, edited, imported, packaged

from hertzguard.models import InputError
from hertzguard.models.importers import read_grid

RAW, DYR = SAMPLES / "village.raw", SAMPLES / "village.dyr"
TRANSFORMER = "2,4,0,'1',1,1,1,0,0,2,'T1',1\n0.1,0.6,10.0\n0.975,0,30,0,0,0,0,0,1.1,0.9,1.1,0.9,33,0\n1.0,0\n"


def translated(path, form, target):
    """The file as powerio, an independent reader, writes it in another format."""
    module = powerio.parse(io.StringIO(path.read_text(encoding="utf-8")), format="psse", name=path.name)
    target.write_text(powerio.emit(module, form).text, encoding="utf-8")
    return target


def test_machines_take_inertia_damping_and_reactance_from_their_records():
    grid = imported(RAW, DYR)
    assert (grid.nominal_hz, grid.base_mva, grid.names) == (50, 10, ("bus1", "bus3"))
    np.testing.assert_allclose(grid.inertia, [2 * 4 * 0.3 / 50, 2 * 4 * 0.2 / 50])
    np.testing.assert_allclose(grid.damping, [20 * 0.3 / 50, (20 + 1 / 0.05) * 0.2 / 50])
    np.testing.assert_allclose(grid.lags.droop, [0, 0.2 / 0.05 / 50])
    assert [source.x_percent for source in read_grid(RAW, DYR).source] == [25, 25]
    assert grid.devices == {"GENROU", "TGOV1"}


def test_a_salient_machine_an_infinite_bus_and_a_converter(tmp_path):
    dyr = tmp_path / "a.dyr"
    dyr.write_text("1,'GENCLS',1,0,0/\n3 'gensal' '1 ' 7 0.04 0.1 4.7 2 0.9 0.5 0.29 0.23 0.1 0.1 0.2 /")
    first, second = read_grid(RAW, dyr).source
    assert (first.kind, second.h_s, second.machine_damping) == ("grid", 4.7, 2)
    assert second.x_percent == pytest.approx(29)
    dyr.write_text("3 'REGCA1' 1 0 0.02 /")
    grid = imported(RAW, dyr)
    assert grid.names == ("bus1",)
    assert "The dyr file has no known machine model for: bus1." in grid.assumptions


@pytest.mark.parametrize(("raw", "dyr"), [("npcc/npcc", "npcc/npcc_full"), ("wecc/wecc", "wecc/wecc_full")])
def test_the_power_flow_comes_back_to_the_solution_that_psse_stored(raw, dyr):
    files = packaged("andes", f"cases/{raw}.raw"), packaged("andes", f"cases/{dyr}.dyr")
    grid = imported(*files)
    np.testing.assert_allclose(
        grid.p_eq * grid.base_mva, [s.p_mw for s in read_grid(*files).source], atol=0.1
    )


@pytest.mark.parametrize("form", ["psse34", "psse35"])
def test_later_versions_give_the_same_grid(tmp_path, form):
    later = translated(RAW, form, tmp_path / "later.raw")
    assert later.read_text(encoding="utf-8").split(",")[2].strip() == form[-2:]
    assert_same_grid(imported(later, DYR), imported(RAW, DYR))


@pytest.mark.parametrize(
    "record",
    [
        "2,4,0,'1',1,1,1,0.001,-0.01,2,'T1',1\n0,0.6,10\n1.02,0,30\n1.05,0\n",
        "2,4,0,'1',2,2,1,0,0,2,'T1',1\n0.01,0.06,1\n11.5,0,0\n0.42,0\n",
        "2,4,0,'1',3,3,2,2000,0.01,2,'T1',1\n9000,0.06,1\n0.98,11,0\n1.0,0.42\n",
    ],
)
def test_transformers_in_every_unit_agree_with_powerio(tmp_path, record):
    path = edited(tmp_path, "village.raw", (TRANSFORMER, record))
    ours = read_grid(path).transformer[0]
    theirs = powerio.parse(path).value.branches[-1]
    assert (ours.r_pu, ours.x_pu, ours.tap) == pytest.approx((theirs["r"], theirs["x"], theirs["tap"]))
    # powerio moves the magnetising branch behind the tap.
    assert ours.from_shunt_pu[1] == pytest.approx(theirs["b"] / theirs["tap"] ** 2)


def test_a_three_winding_transformer_is_a_star(tmp_path):
    three = "2,4,3,'1',1,1,1,0,0,2,'T1',1\n0,0.5,10,0,0.7,10,0,0.6,10,1,0\n1.02,0,0\n1,0,0\n0.98,0,0\n"
    star = "".join(
        f"{bus},9,0,'1',1,1,1,0,0,2,'T',1\n0,{x},10\n{tap},0,0\n1,0\n"
        for bus, x, tap in ((2, 0.2, 1.02), (4, 0.3, 1), (3, 0.4, 0.98))
    )
    grid = imported(edited(tmp_path, "village.raw", (TRANSFORMER, three)), DYR)
    path = edited(
        tmp_path, "village.raw", (TRANSFORMER, star), ("0 / END OF BUS", "9,'STAR',1\n0 / END OF BUS")
    )
    assert_same_grid(grid, imported(path, DYR))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: re.sub(r"(?m)^0 /.*", "0", text),
        lambda text: text.replace(",", " "),
        lambda text: text.replace("\n", "\n\n").lower(),
        lambda text: text.replace("VILLAGE\n\n", "\n\n"),
        lambda text: text.replace("VILLAGE\n\n", "1 Main Street's feeder\n0 / 1\n"),
        lambda text: text.replace("1,2,'1',0.05", "1,-2,,5.0D-2"),
        lambda text: text.replace(",0,0,0,0,0,0,0,1\n", "\n"),
        lambda text: text[: text.index("0 / END OF TRANSFORMER")] + "Q",
        lambda text: text.replace("2,'1',1,0.0,0.3\n", "").replace(
            "0 / END OF SWI", "2,1,0,1,1,1,0,100,'',0.3\n0 /"
        ),
        lambda text: text.replace("2,'1',1,0.0,0.3\n", "").replace("1.25,0.4,0,0,0,0", "1.25,0.4,0,0,0,0.3"),
        lambda text: text.replace("0 / END OF FACTS", "'OFF',2,0,0\n0 / END OF FACTS"),
    ],
)
def test_the_same_grid_written_another_way(tmp_path, change):
    (tmp_path / "a.raw").write_text(change(RAW.read_text(encoding="utf-8")), encoding="cp1252")
    assert_same_grid(imported(tmp_path / "a.raw", DYR), imported(RAW, DYR))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("10.00, 33", "10.00, 27", "the version is 27"),
        ("0, 10.00", "Village\n0, 10.00", "take out any title"),
        (
            "0 / END OF FACTS",
            "'SVC 1',2,3,4\n0 / END OF FACTS",
            'line 37: mode 4 of FACTS device "SVC 1" is not modelled',
        ),
        ("0 / END OF TWO", "'LINK',1,5\n1\n0 / END OF TWO", "DC line takes three lines"),
        ("33,0\n", "33,2\n", "impedance correction table"),
        ("1.25,0.4", "1.2x5,0.4", 'line 9: field 6 is "1.2x5"'),
        ("2,3,'1',0.08", "2,8,'1',0.08", "line 20: bus 8 is not among"),
        ("'MILL'", "'MILL", "quote opens and never closes"),
        ("11.0,2", "11,0,2", "IDE"),
        ("0 / END OF GNE", "'X','MODEL',1\n0 / END OF GNE", "GNE device"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        imported(edited(tmp_path, "village.raw", (old, new)))


def test_a_file_cut_short_is_refused_wherever_it_ends(tmp_path):
    text = RAW.read_text(encoding="utf-8")
    for end in range(0, text.index("0 / END OF SWITCHED"), 7):
        (tmp_path / "a.raw").write_text(text[:end], encoding="utf-8")
        with pytest.raises(InputError):
            read_grid(tmp_path / "a.raw")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no record"),
        ("1 'GENCLS' 1 4,5 2,0 /", "has 4 parameters"),
        ("1 'GENCLS' 1 4 2", "no closing slash"),
        ("Village machines\n1 'GENCLS' 1 4 2 /", "slash before any title"),
        ("1 'GENCLS' 1 4 2 /\n1 'GENCLS' 1 4 2 /", "second model"),
        ("1 'GENCLS' 1 -4 2 /", "neither may be negative"),
        ("7 'GENCLS' 1 4 2 /", "the dyr file that belongs to it"),
    ],
)
def test_a_bad_dyr_file_is_refused(tmp_path, text, message):
    (tmp_path / "a.dyr").write_text(text)
    with pytest.raises(InputError, match=message):
        imported(RAW, tmp_path / "a.dyr")


def numbers_with_a_mark(line):
    """The line with each decimal point in turn as a comma, and with each thousands mark."""
    data = re.sub(r"'[^']*'|/.*", lambda text: "_" * len(text[0]), line)
    for number in re.finditer(r"(\d+)\.\d+", data):
        point = number.end(1)
        yield f"{line[:point]},{line[point + 1 :]}"
        if len(number[1]) > 3:
            yield from (line[: point - 3] + mark + line[point - 3 :] for mark in ", ")


@pytest.mark.parametrize("name", ["ieee14/ieee14", "kundur/kundur", "wscc9/wscc9_3wxfr", "village"])
def test_no_mark_in_a_number_changes_the_grid_in_silence(tmp_path, name):
    path = RAW if name == "village" else packaged("andes", f"cases/{name}.raw")
    lines, clean = path.read_text(encoding="utf-8").split("\n"), read_grid(path)
    slips = [(index, slip) for index, line in enumerate(lines) for slip in numbers_with_a_mark(line)]
    assert len(slips) >= 50
    for index, slip in slips[:: 1 if name == "village" else 3]:
        (tmp_path / "a.raw").write_text(
            "\n".join([*lines[:index], slip, *lines[index + 1 :]]), encoding="utf-8"
        )
        try:
            outcome = read_grid(tmp_path / "a.raw")
        except InputError as error:
            outcome = str(error)
        assert outcome == clean or f"line {index + 1}:" in outcome, slip


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.4,0,0,0,0,1", "0.4,0,0,0,0,1,1,0,0", "line 9: the load record has 15 fields, and version 33"),
        ("0.4,0,0,0,0,1", "0.4,0,0,0,0,1.5", r"OWNER \(field 12\) is 1.5"),
        ("0.4,0,0,0,0,1", "0.4,0,0,0,0,1,7", r"line 9: SCALE \(field 13\) is 7"),
        ("1.25,0.4", "1,250,0.4", 'line 9: "1,250" at PL may be one number'),
        ("2,'1',1,1,1,1.25,0.4,0,0,0,0,1", "2 '1' 1 1 1 1,25 0,4", 'line 9: "1,25" at PL'),
    ],
)
def test_shifted_fields_are_refused_by_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_grid(edited(tmp_path, "village.raw", (old, new)))


@pytest.mark.parametrize(
    ("text", "message"),
    [("1 'GENCLS' 1 4,5 /", '"4,5" at parameter 1'), ("1,003 'REGCA1' 1 0 0.02 /", "no thousands mark")],
)
def test_a_mark_in_a_number_of_a_dyr_file_is_refused(tmp_path, text, message):
    (tmp_path / "a.dyr").write_text(text)
    with pytest.raises(InputError, match=message):
        read_grid(RAW, tmp_path / "a.dyr")
