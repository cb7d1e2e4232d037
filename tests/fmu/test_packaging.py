"""What is in an exported file, that its sources build, and the cache."""

import os
import shutil
import subprocess
import sys
import zipfile
from dataclasses import replace
from importlib import resources
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmi_calls import HOST_SOURCE, Driven, host_reference, run_host, unpack
from fmi_cases import limited_case, switched_case
from fmpy.validation import validate_fmu
from island import eventful
from lxml import html

from hertzguard.fmu import export_plant, export_system
from hertzguard.fmu.build import unpacked_plant
from hertzguard.fmu.native_loop import DETAIL_LOOP_UNITS, LOOP_UNITS
from hertzguard.fmu.sources import core_units, with_headers
from hertzguard.models import InputError, build_grid, change_case, load_case

ZIG = [sys.executable, "-m", "ziglang", "cc"]
STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Wshadow", "-Wconversion", "-Werror"]
needs_gcc = pytest.mark.skipif(
    not shutil.which("gcc") or sys.platform != "linux", reason="needs gcc on Linux"
)


@pytest.fixture(scope="module", params=[2, 3])
def parts(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("parts") / "system.ssp"
    return sorted(
        unpack(export_system(*limited_case(1, "sine"), path, fmi=request.param)).glob("resources/*")
    )


@pytest.mark.slow
def test_the_validators_find_nothing(parts, tmp_path):
    fmi = int(fmpy.read_model_description(parts[0]).fmiVersion[0])
    plain = export_plant(load_case("four-bus"), tmp_path / "plain.fmu", fmi=fmi)
    assert not any("event" in variable.name for variable in fmpy.read_model_description(plain).modelVariables)
    fmutool = shutil.which("fmutool", path=Path(sys.executable).parent) or "fmutool"
    for path in (*parts, plain):
        assert validate_fmu(str(path)) == []
        done = subprocess.run([fmutool, "-input", path, "-check"], capture_output=True, text=True, check=True)
        said = done.stdout + done.stderr
        assert "No semantic error" in said
        assert "seems to be compliant" in said
        assert all(line.startswith("INFO") for line in said.splitlines()), said


@pytest.mark.slow
@pytest.mark.parametrize("compiler", [ZIG, pytest.param(["gcc"], marks=needs_gcc)], ids=["zig", "gcc"])
def test_all_the_c_compiles_without_a_warning(compiler, tmp_path):
    units = {
        unit
        for part in ("plant", "detail", "controller", "scenario")
        for fmi in (2, 3)
        for unit in core_units(part, fmi)
    }
    units = sorted(units.union(LOOP_UNITS, DETAIL_LOOP_UNITS))
    files = with_headers(tuple(units))
    assert {entry.name for entry in Path(str(resources.files("hertzguard.fmu"))).glob("c/*/*")} <= set(files)
    system = unpack(export_system(*limited_case(1, "sine"), tmp_path / "system.ssp"))
    for part in system.glob("resources/*"):
        units.append(f"{part.stem}_case.c")
        shutil.copy(unpack(part) / "sources" / "case.c", tmp_path / units[-1])
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    for unit in units:
        done = subprocess.run(
            [*compiler, *STRICT, "-O1", "-c", unit, "-o", "unit.o"],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr


@pytest.mark.slow
@needs_gcc
def test_the_listed_sources_of_each_part_build_on_their_own(parts, tmp_path):
    for part in parts:
        folder = unpack(Path(shutil.copy(part, tmp_path)))
        description = fmpy.read_model_description(folder)
        listed = description.buildConfigurations[0].sourceFileSets[0].sourceFiles
        assert sorted(listed) == sorted(path.name for path in folder.glob("sources/*.c"))
        outputs = [v.name.split("[")[0] for v in description.modelVariables if v.causality == "output"]
        rebuilt = shutil.copytree(folder, tmp_path / f"{part.stem}-rebuilt")
        (library,) = rebuilt.glob(f"binaries/*{'linux64' if description.fmiVersion == '2.0' else ''}/*")
        library.unlink()
        command = [
            "gcc",
            "-shared",
            "-fPIC",
            "-ffp-contract=off",
            *listed,
            "-lm",
            "-Wl,-z,defs",
            "-o",
            library,
        ]
        subprocess.run(command, cwd=rebuilt / "sources", check=True)
        ours, theirs = (Driven(each).start().step(0.2).get(*outputs) for each in (folder, rebuilt))
        assert theirs == pytest.approx(ours, abs=1e-12)


def build_host(folder, fmi, *flags):
    command = [
        "gcc",
        *flags,
        f"-DFMI={fmi}",
        "-I",
        folder / "sources",
        HOST_SOURCE,
        "-ldl",
        "-o",
        folder / "host",
    ]
    subprocess.run(command, check=True)
    return [folder / "host"]


@pytest.mark.slow
@needs_gcc
@pytest.mark.parametrize("fmi", [2, 3])
def test_a_c_host_runs_clean_under_the_sanitizers_and_resumes_in_another_process(tmp_path, fmi):
    folder = unpack(export_plant(load_case(switched_case()), tmp_path / "plant.fmu", fmi=fmi))
    sanitized, library = (
        ["-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"],
        tmp_path / "checked.so",
    )
    sources = folder.glob("sources/*.c")
    subprocess.run(["gcc", *sanitized, "-shared", "-fPIC", *sources, "-lm", "-o", library], check=True)
    host, state = build_host(folder, fmi, *sanitized), tmp_path / "state"
    _, df = run_host(host, library, folder, state)
    assert np.abs(df - host_reference()).max() < 1e-8
    assert (run_host(host, library, folder, state, "resume")[1] == df[len(df) // 2 :]).all()


@pytest.mark.slow
@needs_gcc
def test_the_detailed_plants_sources_build_with_no_warning_and_run_clean_under_the_sanitizers(tmp_path):
    folder, library = unpack(export_plant(eventful(), tmp_path / "plant.fmu")), tmp_path / "checked.so"
    sanitized = ["-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    strict = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    sources = folder.glob("sources/*.c")
    subprocess.run(
        ["gcc", *sanitized, *strict, "-shared", "-fPIC", *sources, "-lm", "-o", library], check=True
    )
    host, state = build_host(folder, 2, *sanitized), tmp_path / "state"
    _, df = run_host(host, library, folder, state)
    assert np.abs(df).max() > 0.1
    assert (run_host(host, library, folder, state, "resume")[1] == df[len(df) // 2 :]).all()


@needs_gcc
def test_a_host_with_a_decimal_comma_gets_the_same_numbers(tmp_path):
    make = ["localedef", "-i", "de_DE", "-f", "ISO-8859-1", tmp_path / "de_DE"]
    if not shutil.which("localedef") or subprocess.run(make, capture_output=True).returncode:
        pytest.skip("localedef cannot make a German locale")
    folder = unpack(export_plant(load_case(switched_case()), tmp_path / "plant.fmu"))
    library = next(folder.glob("binaries/linux64/*"))
    sign, df = run_host(
        build_host(folder, 2), library, folder, tmp_path / "state", LOCPATH=str(tmp_path), LC_ALL="de_DE"
    )
    assert sign == ","
    assert np.abs(df - host_reference()).max() < 1e-8


@pytest.mark.parametrize("fmi", [2, 3])
def test_names_stay_text(tmp_path, fmi):
    name = '<script>"é" & */ %s ??/ {{x}}'
    data = switched_case(name=name)
    data["source"][0]["name"] = name
    path = export_plant(load_case(data), tmp_path / "plant.fmu", fmi=fmi)
    description, folder = fmpy.read_model_description(path), unpack(path)
    assert description.modelName == name
    assert any(name in variable.description for variable in description.modelVariables)
    page = html.parse(folder / "documentation" / "index.html")
    assert page.findtext(".//li") == name
    assert page.find(".//script") is None
    assert "script>" not in (folder / "sources" / "case.c").read_text()
    assert "Redistributions in binary form" in (folder / "documentation/licenses/license.txt").read_text()


def test_the_plant_has_the_cases_true_machines(tmp_path):
    case = change_case(load_case("four-bus"), {"simulation": {"inertia_scale": [2, 1, 1, 1]}})
    assert Driven(unpack(export_plant(case, str(tmp_path / "plant.fmu")))).get("M")[0] == 0.8


@pytest.mark.parametrize(
    ("option", "said"), [({"fmi": 1}, "2 or 3"), ({"platforms": "mac"}, '"host" or "all"')]
)
def test_a_wrong_option_is_refused_and_leaves_the_earlier_file(tmp_path, option, said):
    path = tmp_path / "plant.fmu"
    path.write_text("earlier")
    with pytest.raises(InputError, match=said):
        export_plant(load_case("four-bus"), path, **option)
    assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(path, "earlier")]


def test_the_unpacked_plant_depends_on_the_network_alone():
    grid = build_grid(load_case(switched_case()))
    folder = unpacked_plant(grid)
    assert (
        unpacked_plant(replace(grid, inertia=2 * grid.inertia, damping=0 * grid.damping, name="other"))
        == folder
    )
    assert unpacked_plant(replace(grid, network=grid.network * (1 + 1e-12))) != folder
    assert validate_fmu(str(folder)) == []


def test_a_cache_that_has_lost_a_file_is_mended():
    grid = build_grid(load_case(switched_case(nominal_hz=400)))
    description = unpacked_plant(grid) / "modelDescription.xml"
    before = description.read_bytes()
    description.unlink()
    assert (unpacked_plant(grid) / "modelDescription.xml").read_bytes() == before


def test_a_cache_that_cannot_be_written_gets_a_message(tmp_path, monkeypatch):
    monkeypatch.setenv("HERTZGUARD_CACHE", str(Path(__file__) / "cache"))
    with pytest.raises(InputError, match="set HERTZGUARD_CACHE"):
        export_plant(load_case("four-bus"), tmp_path / "plant.fmu")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_racing_processes_with_no_system_compiler_make_the_same_bytes_and_leave_nothing_behind(tmp_path):
    script = (
        "import sys; from hertzguard import fmu, models; "
        "fmu.export_plant(models.load_case('four-bus'), sys.argv[1])"
    )
    cache, temporary, out = (tmp_path / name for name in ("cache é %1", "temporary", "out"))
    temporary.mkdir()
    environment = os.environ | {"HERTZGUARD_CACHE": str(cache), "TMPDIR": str(temporary), "PATH": ""}
    racers = [subprocess.Popen([sys.executable, "-c", script, out / name], env=environment) for name in "ab"]
    assert [racer.wait() for racer in racers] == [0, 0]
    here = export_plant(load_case("four-bus"), out / "here")
    assert {path.name: path.read_bytes() for path in out.iterdir()} == dict.fromkeys(
        ["a", "b", "here"], here.read_bytes()
    )
    assert sorted(path.name for path in cache.glob("*/*/*")) == ["core.o", "library"]
    assert not [*temporary.iterdir(), *cache.rglob(".*")]
    with zipfile.ZipFile(here) as archive:
        assert not any(str(Path.home()).encode() + b"/" in archive.read(name) for name in archive.namelist())
