import json

import openpyxl
import pytest
from small_grids import assert_same_grid, built, imported, packaged

from hertzguard.models import InputError
from hertzguard.models.importers import read_grid

SMALL = {
    "Bus": [{"idx": "a", "Vn": 33}, {"idx": "b", "Vn": 33}],
    "PQ": [{"idx": 1, "bus": "b", "p0": 0.3, "q0": 0.1}, {"idx": 2, "u": 0, "bus": "b", "p0": 9, "q0": 9}],
    "Slack": [{"idx": 1, "bus": "a", "Sn": 60}],
    "Line": [{"idx": 1, "bus1": "a", "bus2": "b", "Sn": 50, "Vn1": 66, "r": 0.001, "x": 0.01}],
    "GENCLS": [{"idx": 7, "bus": "a", "gen": 1, "Sn": 60, "Vn": 33, "fn": 50, "M": 6.4, "D": 2, "xd1": 0.3}],
}
BY_HAND = {
    "nominal_hz": 50,
    "network": {"base_mva": 100},
    "source": [
        {"name": "a", "bus": "a", "kind": "generator", "rating_mva": 60, "h_s": 3.2}
        | {"machine_damping": 2, "x_percent": 30}
    ],
    "line": [{"from": "a", "to": "b", "r_pu": 0.008, "x_pu": 0.08}],
    "load": [{"bus": "b", "p_pu": 0.3, "q_pu": 0.1}],
}


def as_json(folder, models):
    (folder / "a.json").write_text(json.dumps(models))
    return folder / "a.json"


def as_workbook(folder, models):
    book = openpyxl.Workbook()
    for model, rows in models.items():
        names, sheet = list(dict.fromkeys(name for row in rows for name in row)), book.create_sheet(model)
        for cells in (names, *([row.get(name) for name in names] for row in rows)):
            sheet.append(cells)
    book.save(folder / "a.xlsx")
    return folder / "a.xlsx"


@pytest.mark.parametrize("save", [as_json, as_workbook])
def test_each_device_is_on_its_own_base(tmp_path, save):
    grid = imported(save(tmp_path, SMALL))
    assert_same_grid(grid, built(BY_HAND))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("own", "raw", "dyr"),
    [
        ("kundur/kundur_full.xlsx", "kundur/kundur.raw", "kundur/kundur_full.dyr"),
        ("kundur/kundur_full.json", "kundur/kundur.raw", "kundur/kundur_full.dyr"),
        ("npcc/npcc.xlsx", "npcc/npcc.raw", "npcc/npcc_full.dyr"),
    ],
)
def test_a_case_gives_the_grid_and_the_devices_of_its_raw_and_dyr_files(own, raw, dyr):
    own, raw, dyr = (packaged("andes", f"cases/{name}") for name in (own, raw, dyr))
    # The files of Kundur's grid differ in this one limit.
    same = [{"name": "bus4", "p_max_mw": 900}] * ("kundur" in own.name)
    assert_same_grid(imported(own, source=same), imported(raw, dyr), 1e-6)
    for ours, theirs in zip(read_grid(own).source, read_grid(raw, dyr).source, strict=True):
        for slot in ("machine", "governor", "exciter"):
            assert (ours.model_dump()[slot] or {}) == pytest.approx(theirs.model_dump()[slot] or {})


def test_what_is_not_simulated_stands_beside_the_verdict(tmp_path):
    extra = {"TG2": [{"idx": 1, "syn": 7}], "Toggle": [{"idx": 1, "model": "Line", "dev": 1, "t": 1}]}
    said = " ".join(imported(as_json(tmp_path, SMALL | extra)).cautions)
    assert "not simulated: TG2 (1)" in said
    assert "own events are not played" in said
    assert (
        "network.defaults make a generator" in imported(as_json(tmp_path, SMALL | {"GENCLS": []})).cautions[0]
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Motor3": [{"idx": 1, "bus": "b"}]}, "Motor3 is not modelled"),
        ({"Shunt": [{"idx": 1, "bus": "c", "b": 1}]}, 'bus is "c"'),
        ({"PQ": [{"idx": 1, "bus": "b", "p0": "much"}]}, 'PQ 1: p0 is "much"'),
        ({"PQ": [{"idx": 1, "bus": "b", "p0": None}]}, "PQ 1: p0 is missing"),
        ({"GENCLS": SMALL["GENCLS"] * 2}, "a second model shares generator 1"),
        ({"PQ": 5}, "not a list of devices"),
    ],
)
def test_what_cannot_be_read_is_refused_by_place(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        imported(as_json(tmp_path, SMALL | change))
