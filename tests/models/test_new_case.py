import shutil
import tomllib

import pytest
from small_grids import SAMPLES, assert_same_grid, imported

from hertzguard.models import InputError, build_grid, load_case
from hertzguard.models.casefile import bundled_cases
from hertzguard.models.new_case import write_case


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(SAMPLES, tmp_path / "their grids")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", bundled_cases())
def test_a_bundled_case_is_copied_with_its_comments_and_the_changes(folder, name):
    changes = ["safety.band_hz=[-0.2, 0.3]", "source.2.controllable=false", "communication.delay_s=0.01"]
    write_case(name, folder / "case.toml", changes)
    assert load_case("case.toml").model_dump() == load_case(name, changes).model_dump()
    assert "# " in (folder / "case.toml").read_text(encoding="utf-8")


def test_a_raw_file_finds_its_dyr_and_paths_follow_the_case(folder):
    write_case("their grids/village.raw", folder / "a" / "case.toml", [])
    write_case("a/case.toml", folder / "b" / "c" / "case.toml", [])
    network = tomllib.loads((folder / "b/c/case.toml").read_text(encoding="utf-8"))["network"]
    assert "TGOV1" in (folder / "b/c/case.toml").read_text(encoding="utf-8")
    assert network["dynamics"] == "../../their grids/village.dyr"
    assert_same_grid(
        build_grid(load_case("b/c/case.toml")), imported(SAMPLES / "village.raw", SAMPLES / "village.dyr")
    )


def test_defaults_are_written_into_the_case_and_can_be_changed(folder):
    changes = ["network.defaults.generator_h_s=6", "source.bus3.kind=inverter", "nominal_hz=50"]
    write_case("their grids/village.m", folder / "case.toml", changes)
    text = (folder / "case.toml").read_text(encoding="utf-8")
    assert tomllib.loads(text)["network"]["defaults"]["generator_x_percent"] == 25
    assert "lacks dynamics" in text
    grid = build_grid(load_case("case.toml"))
    assert (grid.kinds, grid.inertia[0]) == (("generator", "inverter"), pytest.approx(2 * 6 * 0.3 / 50))


@pytest.mark.parametrize("name", ["village.m", "village.raw", "village.csv"])
def test_the_commented_examples_work(folder, name):
    write_case(f"their grids/{name}", folder / "case.toml", [])
    lines = (folder / "case.toml").read_text(encoding="utf-8").split("\n")
    example = False
    for index, text in enumerate(lines):
        example = text.startswith("# [[") or (example and bool(text))
        lines[index] = text[2:] if example else text
    (folder / "case.toml").write_text("\n".join(lines), encoding="utf-8")
    grid = build_grid(load_case("case.toml"))
    assert (grid.names[-1], [switch.label for switch in grid.switches]) == ("battery", ["load at bus 2"])


def test_an_existing_file_is_replaced_only_by_force_and_never_the_grid_file(folder):
    (folder / "case.toml").write_text("mine")
    with pytest.raises(InputError, match="the file exists"):
        write_case("four-bus", folder / "case.toml", [])
    with pytest.raises(InputError, match=r"four-bus: safety\.barier is not a known key"):
        write_case("four-bus", folder / "case.toml", ["safety.barier=none"], force=True)
    assert (folder / "case.toml").read_text() == "mine"
    with pytest.raises(InputError, match="the case reads this file"):
        write_case("their grids/village.m", folder / "their grids/village.m", [], force=True)
    write_case("four-bus", folder / "case.toml", [], force=True)
    assert load_case("case.toml").name == "four-bus"


@pytest.mark.parametrize(
    ("source", "changes", "message"),
    [
        ("their grids/village.dyr", [], "give the raw file"),
        ("their grids/village.m", ["source.bus1.in_service=false"], "none balances"),
        ("their grids/village.m", ["source.bus2.kind=inverter"], 'no entry "bus2"'),
        ("feedr", [], 'did you mean "feeder"'),
    ],
)
def test_nothing_is_written_for_a_case_that_would_not_run(folder, source, changes, message):
    with pytest.raises(InputError, match=message):
        write_case(source, folder / "new" / "case.toml", changes)
    assert not (folder / "new").exists()


@pytest.mark.parametrize("name", ["village.m", "village.raw", "village.csv"])
def test_what_was_read_is_counted(folder, name):
    assert write_case(f"their grids/{name}", folder / "case.toml", []).split("\n") == [
        "Read 4 buses, 4 branches (1 out of service) and 2 sources in service.",
        "The load is 2,500 kW and 800 kvar.",
        *["The dynamics are those of village.dyr."] * name.endswith(".raw"),
        f"The report will list {len(build_grid(load_case('case.toml')).assumptions)} assumptions.",
    ]
