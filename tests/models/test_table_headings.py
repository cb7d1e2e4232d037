import io

import pandas as pd
import pytest
from small_grids import assert_same_grid, import_cautions, imported

from hertzguard.models import InputError

CLEAN = {
    "sources": "name,bus,kind,rating_kva,h_s,droop_percent,filter_s,x_percent,p_kw\n"
    "genset,1,generator,900,1.4,4,,20,\nstore,2,inverter,300,,2,0.1,15,60\n",
    "lines": "from,to,kv,r_ohm,x_ohm\n1,2,11,0.7,0.9\n2,3,11,0.45,0.5\n",
    "loads": "bus,p_kw,q_kvar\n2,380,120\n3,140,35\n",
}


def grid_of(folder, **changed):
    folder.mkdir(exist_ok=True)
    for name, text in (CLEAN | changed).items():
        if text:
            (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return imported(folder, changes={"network.base_mva": 1})


def headed(table, header):
    return {table: header + "\n" + CLEAN[table].split("\n", 1)[1]}


def with_column(table, name, value):
    header, *rows = CLEAN[table].splitlines()
    return {table: "\n".join([f"{header},{name}", *(f"{row},{value}" for row in rows)])}


@pytest.mark.parametrize(
    "changed",
    [
        headed("lines", "From Bus,To Bus,Voltage (kV),Resistance (ohm),Reactance (Ω)"),
        headed("lines", "Sending end,Receiving end,Base kV,R,X\n-,-,,[ohm],[ohm]"),
        headed("loads", "Bus No.,Active Power (kW),Reactive Power (kVAr)"),
        headed("loads", "Node,PL (kW),QL (kvar)"),
        headed("loads", "Bus,Load,Load\n,kW,kvar"),
        headed("loads", "bus,kW,kVAr"),
        headed(
            "sources", "Name,Bus #,Type,Capacity (kVA),Inertia (s),Droop (%),Filter (s),X'd (%),Output (kW)"
        ),
        {name: pd.read_csv(io.StringIO(text)).to_csv() for name, text in CLEAN.items()},
        {"sources": CLEAN["sources"].replace(",,", ",n/a,").replace(",\n", ",-\n")},
        {"loads": "bus p_kw q_kvar\n2 380 120\n3 140 35\n"},
        {
            "loads": "",
            "lines": "from,to,kv,r_ohm,x_ohm,p_kw,q_kvar\n1,2,11,0.7,0.9,380,120\n2,3,11,0.45,0.5,140,35",
        },
        {
            "loads": "",
            "buses": "Bus,Type,kV,Pd (kW),Qd (kvar)\n1,slack,11,-,-\n2,PQ,11,380,120\n3,PQ,11,140,35",
        },
        {"loads": "", "buses": "bus,p_kw,q_kvar\n1,,\n2,380,120\n3,140,35"},
        {"lines": "from,to,kv,R (ohm/km),X (ohm/km),Length (km)\n1,2,11,0.35,0.45,2\n2,3,11,0.9,1,0.5"},
        with_column("loads", "Voltage (kV)", 11),
        with_column("lines", "Ampacity (A)", 300),
        with_column("lines", "Rating (MVA)", 3),
        with_column("lines", "Type", "XLPE"),
        with_column("sources", "Model", "3516B"),
    ],
)
def test_usual_tables_give_the_grid_of_clean_ones(tmp_path, changed):
    grid = grid_of(tmp_path / "a", **changed)
    assert_same_grid(grid, grid_of(tmp_path / "b"))
    assert not import_cautions(grid)


def test_an_unknown_column_is_named_and_one_in_kw_stands_beside_the_verdict(tmp_path):
    grid = grid_of(
        tmp_path, **with_column("sources", "Manufacturer", "Acme"), **with_column("loads", "Peak (kW)", 9)
    )
    assert any('passed over: "Manufacturer"' in note for note in grid.assumptions)
    assert 'passed over: "Peak (kW)"' in import_cautions(grid)[0]


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (with_column("sources", "p_mxa_kw", 700), 'did you mean "p_max_kw"'),
        (with_column("sources", "Pmax", 700), "give its unit"),
        (with_column("lines", "in_servce", 0), 'did you mean "in_service"'),
        (with_column("lines", "tap", 1.05), "a table of their own"),
        (headed("lines", "from,to,kv,Resistance,x_ohm"), "give its unit"),
        (headed("loads", "bus,Evening (kW),q_kvar"), "name it so"),
        (headed("loads", "bus,P,Q\n,hp,kvar"), "its unit is not read"),
        (with_column("lines", "P (kW)", 500), "may be loads or flows"),
        ({"loads": "bus,p_kw,q_kvar\n2,n/a,120"}, "p_kw is empty"),
    ],
)
def test_a_column_that_may_be_a_key_is_refused(tmp_path, changed, message):
    with pytest.raises(InputError, match=message):
        grid_of(tmp_path, **changed)
