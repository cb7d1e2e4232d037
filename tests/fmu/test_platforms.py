"""The binaries for other platforms. The first Windows build takes minutes, so one worker runs them all."""

import os
import platform
import re
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from fmi_calls import HOST_SOURCE, host_reference, run_host, unpack
from fmi_cases import switched_case
from fmpy.validation import validate_fmu
from island import island, step

from hertzguard.fmu import export_plant
from hertzguard.fmu.compiler import PLATFORMS, shared_library
from hertzguard.fmu.sources import core_units
from hertzguard.models import load_case

pytestmark = [pytest.mark.xdist_group("platforms"), pytest.mark.slow]
ARM_LIBRARIES = Path("/usr/aarch64-linux-gnu")
FOLDERS = {
    2: ["aarch64-darwin", "aarch64-linux", "darwin64", "linux64", "win64"],
    3: ["aarch64-darwin", "aarch64-linux", "x86_64-darwin", "x86_64-linux", "x86_64-windows"],
}


@pytest.fixture(scope="module", params=[2, 3])
def packed(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("all") / "plant.fmu"
    export_plant(load_case(switched_case()), path, fmi=request.param, platforms="all")
    assert validate_fmu(str(path)) == []
    return request.param, unpack(path)


def libraries(packed):
    """For macOS on ARM, Linux on ARM, macOS on Intel, Linux on Intel, and Windows."""
    fmi, folder = packed
    assert sorted(path.name for path in (folder / "binaries").iterdir()) == FOLDERS[fmi]
    return [next((folder / "binaries" / name).iterdir()) for name in FOLDERS[fmi]]


def cross_host(packed, target, name):
    fmi, folder = packed
    command = [sys.executable, "-m", "ziglang", "cc", "-target", target, "-O2", "-s", f"-DFMI={fmi}"]
    subprocess.run([*command, "-I", folder / "sources", HOST_SOURCE, "-o", folder / name], check=True)
    return folder / name


def test_each_binary_is_for_its_processor_and_needs_only_system_libraries(packed):
    apple, arm, mac, linux, windows = (path.read_bytes() for path in libraries(packed))
    for elf, machine in ((arm, 183), (linux, 62)):
        assert (elf[:4], elf[18]) == (b"\x7fELF", machine)
        assert set(re.findall(rb"lib\w+\.so[.\d]*", elf)) <= {
            b"libc.so.6",
            b"libm.so.6",
            b"libpthread.so.0",
            b"libdl.so.2",
        }
        assert max(int(minor) for minor in re.findall(rb"GLIBC_2\.(\d+)", elf)) <= 17
    (header,) = struct.unpack_from("<I", windows, 0x3C)
    assert windows[header : header + 6] == b"PE\0\0\x64\x86"
    needed = set(re.findall(rb"[\w-]+\.dll", windows)) - {b"hertzguard_plant.dll"}
    assert {name for name in needed if not name.startswith(b"api-ms-win-crt-")} == {b"KERNEL32.dll"}
    if packed[0] == 2:
        assert struct.unpack_from(">II", mac) == (0xCAFEBABE, 2)
        slices = [struct.unpack_from(">5I", mac, 8 + 20 * k) for k in range(2)]
        assert [(kind, start % 2**power) for kind, _, start, _, power in slices] == [
            (0x1000007, 0),
            (0x100000C, 0),
        ]
        mac, second = (mac[start : start + size] for _, _, start, size, _ in slices)
        assert second == apple
    for library, processor in ((mac, 0x1000007), (apple, 0x100000C)):
        assert struct.unpack_from("<II", library) == (0xFEEDFACF, processor)
        assert re.findall(rb"/[\w/.]+/lib[\w.]+\.dylib", library) == [b"/usr/lib/libSystem.B.dylib"]


def test_linking_again_elsewhere_gives_the_same_bytes(packed):
    fmi, folder = packed
    source, shipped = (
        (folder / "sources" / "case.c").read_text(),
        [path.read_bytes() for path in libraries(packed)],
    )
    for target in PLATFORMS.values():
        again = shared_library("hertzguard_plant", core_units("plant", fmi), target, source)
        assert any(again in library for library in shipped), target


needs_qemu = pytest.mark.skipif(
    not (shutil.which("qemu-aarch64") and ARM_LIBRARIES.is_dir() and platform.machine() == "x86_64"),
    reason="needs qemu-aarch64 and an arm64 C library, on x86-64",
)


@needs_qemu
def test_the_arm64_binary_runs_under_qemu(packed, tmp_path):
    command = ["qemu-aarch64", "-L", ARM_LIBRARIES, cross_host(packed, "aarch64-linux-gnu.2.17", "host")]
    _, df = run_host(command, libraries(packed)[1], packed[1], tmp_path / "state")
    assert np.abs(df - host_reference()).max() < 1e-8


@pytest.fixture(scope="module")
def wine(tmp_path_factory):
    if not shutil.which("wine") or (sys.platform, platform.machine()) != ("linux", "x86_64"):
        pytest.skip("needs wine on Linux x86-64")
    prefix = tmp_path_factory.mktemp("wine")
    settings = {"WINEPREFIX": str(prefix), "WINEDEBUG": "-all", "WINEDLLOVERRIDES": "mscoree,mshtml="}
    yield settings
    if shutil.which("wineserver"):
        subprocess.run(["wineserver", "--wait"], env=os.environ | settings, check=False)
    shutil.rmtree(prefix, ignore_errors=True)


def test_the_windows_binary_runs_under_wine_and_linux_resumes_its_state(packed, wine, tmp_path):
    *_, linux, windows = libraries(packed)
    folder, state, expected = packed[1], tmp_path / "state", host_reference()
    command = ["wine", cross_host(packed, "x86_64-windows-gnu", "host.exe")]
    _, df = run_host(command, f"Z:{windows}".replace("/", "\\"), folder, f"Z:{state}", **wine)
    assert np.abs(df - expected).max() < 1e-8
    _, rest = run_host([cross_host(packed, "x86_64-linux-gnu.2.17", "host")], linux, folder, state, "resume")
    assert np.abs(rest - expected[len(expected) // 2 :]).max() < 1e-8


@pytest.fixture(scope="module")
def detailed(tmp_path_factory):
    """The detailed plant for every platform, and the C host's run of it on this one."""
    folder = tmp_path_factory.mktemp("detailed")
    packed = 3, unpack(export_plant(island(events=[step(200)]), folder / "plant.fmu", fmi=3, platforms="all"))
    host = cross_host(packed, "x86_64-linux-gnu.2.17", "native")
    _, df = run_host([host], libraries(packed)[3], packed[1], folder / "state")
    assert np.abs(df).max() > 0.1
    return packed, df


@needs_qemu
def test_the_detailed_plant_gives_the_same_run_on_arm64(detailed, tmp_path):
    packed, expected = detailed
    command = ["qemu-aarch64", "-L", ARM_LIBRARIES, cross_host(packed, "aarch64-linux-gnu.2.17", "host")]
    _, df = run_host(command, libraries(packed)[1], packed[1], tmp_path / "state")
    assert np.abs(df - expected).max() < 1e-6


def test_the_detailed_plant_gives_the_same_run_on_windows(wine, detailed, tmp_path):
    packed, expected = detailed
    command = ["wine", cross_host(packed, "x86_64-windows-gnu", "host.exe")]
    library = f"Z:{libraries(packed)[4]}".replace("/", "\\")
    _, df = run_host(command, library, packed[1], f"Z:{tmp_path / 'state'}", **wine)
    assert np.abs(df - expected).max() < 1e-6
