import numpy as np
import opendssdirect
import pytest
from small_grids import SAMPLES, assert_same_grid, built, edited, import_cautions, imported

from hertzguard.models import InputError
from hertzguard.models.importers import opendss, read_grid

HAMLET = SAMPLES / "hamlet.dss"
UNBALANCED = """
New Line.spur bus1=mid.2 bus2=farm.2 phases=1 r1=1 x1=0.5 r0=1 x0=0.5 length=2
New Load.farm bus1=farm.2 phases=1 kv=6.35 kw=250 kvar=60
New Transformer.pole phases=1 windings=3 buses=[farm.2 home.1.0 home.0.2] kvs=[6.35 0.12 0.12] kvas=[50 50 50]
New Load.home bus1=home.1.2 phases=1 kv=0.24 kw=20 pf=0.95
New Load.far bus1=far kv=11 kw=300 pf=0.9
Set VoltageBases=[11, 0.4, 0.208]
""" + "".join(
    f"New Transformer.r{n} phases=1 buses=[mid.{n} far.{n}] kvs=[6.35 6.35] kvas=[5000 5000] xhl=0.01 "
    f"taps=[1 {tap}]\n"
    for n, tap in ((1, 1.0), (2, 1.05), (3, 1.025))
)


@pytest.fixture
def engine_here(tmp_path, monkeypatch):
    """Makes engines whose output folder is the test's. By default it is the one where Python started."""
    monkeypatch.chdir(tmp_path)

    def make(_place=""):
        engine = opendssdirect.dss.NewContext()
        engine.Basic.DataPath(str(tmp_path))
        return engine

    monkeypatch.setattr(opendss, "_engine", make)
    return make


def hamlet(folder, lines):
    return edited(folder, "hamlet.dss", ("CalcVoltageBases", f"{lines}\nCalcVoltageBases"))


def test_a_balanced_feeder_is_the_case_that_one_would_write_by_hand():
    stiff = read_grid(HAMLET).source[0]
    by_hand = {
        "nominal_hz": 50,
        "network": {"base_mva": 1, "base_kv": 11},
        "source": [
            {"name": "source", "bus": "top", "kind": "grid", "r_pu": 0.1 / 121, "x_pu": 1 / 121}
            | {"voltage_pu": stiff.voltage_pu, "angle_deg": stiff.angle_deg},
            {
                "name": "diesel",
                "bus": "mid",
                "kind": "generator",
                "rating_kva": 600,
                "p_kw": 400,
                "q_kvar": 50,
            }
            | {"h_s": 4, "droop_percent": 5, "x_percent": 25},
        ],
        "line": [{"from": "top", "to": "mid", "r_ohm": 0.8, "x_ohm": 0.7}],
        "transformer": [
            {"from": "low", "to": "mid", "rating_kva": 500, "r_percent": 1, "x_percent": 5, "tap": 1.025}
        ],
        "load": [
            {"bus": "mid", "p_kw": 800, "q_kvar": 200},
            {"bus": "low", "p_kw": 300, "q_kvar": 100, "model": "impedance"},
        ],
        "shunt": [{"bus": "mid", "capacitor_kvar": 150}],
    }
    grid = imported(HAMLET)
    assert_same_grid(grid, built(by_hand), 1e-4)
    assert (grid.voltage[0], grid.angle[0]) == pytest.approx((1.02, 0), abs=1e-5)
    assert not import_cautions(grid)


def test_an_unbalanced_feeder_meets_the_positive_sequence_of_opendss_and_says_its_imbalance(tmp_path):
    path = hamlet(tmp_path, UNBALANCED)
    engine = opendssdirect.dss.NewContext()
    engine.Text.Commands(path.read_text())
    probe = {"kind": "inverter", "droop_hz_per_pu": 1, "filter_s": 1}
    grid = imported(path, source=[{"name": bus, "bus": bus, **probe} for bus in ("mid", "low", "far")])
    for bus, voltage in zip(grid.names[2:], grid.voltage[2:], strict=True):
        engine.Circuit.SetActiveBus(bus)
        assert voltage == pytest.approx(engine.Bus.SeqVoltages()[1] / 1000 / engine.Bus.kVBase(), abs=5e-4)
    assert sum(load.p_kw for load in read_grid(path).load) == 1670
    engine.Circuit.SetActiveElement("Vsource.source")
    _, positive, negative = engine.CktElement.SeqCurrents()[:3]
    (caution,) = import_cautions(grid)
    assert f"{negative / positive:.1%} of the source's current" in caution


def test_a_supply_alone_is_a_generator_until_the_case_adds_a_source(tmp_path):
    path = hamlet(tmp_path, "Disable Generator.diesel")
    grid = imported(path)
    assert grid.kinds == ("generator",)
    assert "its supply is taken as a generator" in import_cautions(grid)[0]
    battery = {"name": "b", "bus": "mid", "kind": "inverter", "droop_hz_per_pu": 1, "filter_s": 1}
    assert imported(path, source=[battery]).kinds == ("grid", "inverter")


def test_included_files_are_found_as_on_windows_and_read_again_when_they_change(tmp_path):
    (tmp_path / "Parts").mkdir()
    path = hamlet(tmp_path, "redir parts\\MORE.dss // the rest")
    for text, kw in (("Load.mill.kW=(100 2 *)", 200), ("/* x\ny */\nBatchEdit Load.m.* kw=700 ! a", 700)):
        (tmp_path / "Parts" / "more.DSS").write_text(text)
        assert read_grid(path).load[0].p_kw == kw


def test_an_open_line_leaves_its_far_side_out(tmp_path):
    path = hamlet(tmp_path, "New Line.tie mid end wire 1\nNew Load.end bus1=end kv=11 kw=5\nOpen Line.tie 1")
    assert_same_grid(imported(path), imported(HAMLET), 1e-4)


@pytest.mark.parametrize(
    "line",
    [
        "DOScmd echo > {folder}/made",
        "dos echo > {folder}/made",
        "Set Editor=touch\nFileEdit {folder}/made",
        "Solve\nExport Voltages {folder}/made\nexp currents\nShow Voltages",
        "Dump\nSave Circuit dir={folder}/made",
        "Set DataPath={folder} Recorder=yes TraceControl=yes Log=yes QueryLog=yes DemandInterval=yes",
        "Solve mode=harmonics",
        "Generator.diesel.DebugTrace=yes",
        "Edit Generator.diesel deb=yes",
        "Select Generator.diesel\n~ debugtrace=yes",
        "BatchEdit Generator..* debugtrace=yes",
        "Edit Generator.diesel pvfactor=0.1 no 600",
        "Edit Generator.diesel vpu=1 , 300 -300 0.1 yes",
        "New LoadShape.s npts=1 mult=[1] action=dblsave\n~ action=sngsave",
        "New EnergyMeter.m Line.main action=save\nNew Monitor.m Line.main action=save",
    ],
)
def test_a_script_can_run_and_write_nothing(tmp_path, engine_here, line):
    assert len(read_grid(hamlet(tmp_path, line.format(folder=tmp_path))).load) == 2
    assert [file.name for file in tmp_path.rglob("*")] == ["hamlet.dss"]


def test_unguarded_the_same_line_does_write_a_file(tmp_path, engine_here):
    engine_here().Text.Commands(f"{HAMLET.read_text()}Edit Generator.diesel deb=yes")
    assert [file.name for file in tmp_path.iterdir()] == ["GEN_diesel.csv"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Edit Generator.diesel UserModel=absent.so", "line 15: usermodel would load a library"),
        ("Generator.diesel.shaftm=absent.so", "shaftmodel would load a library"),
        ("Edit Generator.diesel D=1 absent.so", "usermodel would load a library"),
        ("Edit Generator.diesel 'UserModel'=absent.so", "usermodel would load a library"),
        ("New Storage.s bus1=mid DynaDLL=absent.so", "dynadll would load a library"),
        ("New PVSystem.s bus1=mid\nmore userm=absent.so", "usermodel would load a library"),
        ("New CapControl.c usermodel=absent.so", "usermodel would load a library"),
        ('New "Generator.g usermodel=absent.so"', "not the name of an object"),
        ("Edit Generator.diesel kw=@size", "takes a variable or a file"),
        ("Edit Transformer.step kvs=(file=absent.csv)", "takes a variable or a file"),
        ("var @size=5", 'the command "var" is not read'),
        ("CD .", 'the command "CD" is not read'),
        ("Redirect hamlet.dss", "includes itself"),
        ("Redirect absent.dss", "there is no file"),
        ("New Isource.i bus1=mid", "not modelled"),
        ("Load.mill.kilowatts=5", 'no property "kilowatts"'),
        ("New Line.x top mid absent", "line 15: OpenDSS says"),
    ],
)
def test_what_a_script_may_not_do_is_refused_by_line(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        read_grid(hamlet(tmp_path, line))


def test_the_impedance_of_a_line_is_its_positive_sequence():
    line = read_grid(HAMLET).line[0]
    np.testing.assert_allclose([line.r_pu, line.x_pu], np.array([0.8, 0.7]) / 121)
