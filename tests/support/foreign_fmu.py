"""Building the FMU of foreign_plant.c, and the case that describes the same two machines."""

import copy
import functools
import math
import re
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import fmpy
from fmpy.fmi2 import FMU2Slave
from fmpy.fmi3 import FMU3Slave

SOURCE = Path(__file__).with_name("foreign_plant.c")
QUANTITIES = [
    ("angle_deg", "output", None),
    ("speed_rpm", "output", None),
    ("power_kW", "output", None),
    ("order_kW", "input", 0),
    ("demand_kW", "input", 0),
    ("angle0_deg", "parameter", 0),
    ("speed0_rpm", "parameter", 1800),
]
DEGREES, RPM, KW = {"scale": math.pi / 180}, {"scale": 1 / 30, "offset": -60}, {"scale": 1 / 500}
UNITS = {
    "theta": DEGREES,
    "df": RPM,
    "P": KW,
    "P_set": KW,
    "load": KW,
    "theta_start": DEGREES,
    "df_start": RPM,
}
_MACHINE = {"kind": "generator", "voltage_pu": 1.0, "angle_rad": 0.0, "load_pu": 0.0}
TWO_MACHINES = {
    "network": {"flow": "sine"},
    "source": [
        {"name": "diesel", "bus": 1, "inertia": 0.4, "damping": 0.8, **_MACHINE},
        {"name": "gas", "bus": 2, "inertia": 0.25, "damping": 0.5, **_MACHINE},
    ],
    "line": [{"from": 1, "to": 2, "r_pu": 0.0, "x_pu": 0.05}],
    "simulation": {"stop_s": 0.3, "initial_theta": [0.05, -0.02], "initial_df": [0.2, -0.1]},
    "design": {"method": "admm"},
}


@functools.cache
def library():
    """The compiled plant. Every FMI function that its source leaves out does nothing."""
    text = SOURCE.read_text(encoding="utf-8")
    names = {name for name in [*dir(FMU2Slave), *dir(FMU3Slave)] if re.match("fmi[23][A-Z]", name)}
    text += "".join(f"API int {name}() {{ return 0; }}\n" for name in sorted(names) if f"{name}(" not in text)
    with tempfile.TemporaryDirectory() as folder:
        source, binary = Path(folder, "plant.c"), Path(folder, "plant" + fmpy.sharedLibraryExtension)
        source.write_text(text, encoding="utf-8")
        command = [sys.executable, "-m", "ziglang", "cc", "-O2", "-s", "-shared", "-fPIC", source, "-lm"]
        subprocess.run([*command, "-o", binary], check=True, capture_output=True)
        return binary.read_bytes()


def description(fmi=2, fault="none"):
    variables = []
    for index, (name, causality, start) in enumerate(QUANTITIES):
        role = f'causality="{causality}"' + ' variability="fixed"' * (causality == "parameter")
        if fmi == 3:
            role += f' start="{start} {start}"' * (start is not None)
            variables.append(
                f'<Float64 name="{name}" valueReference="{2 * index}" {role}><Dimension start="2"/></Float64>'
            )
            continue
        real = "<Real/>" if start is None else f'<Real start="{start}"/>'
        variables += [
            f'<ScalarVariable name="{machine}.{name}" valueReference="{2 * index + i}" {role}>{real}'
            "</ScalarVariable>"
            for i, machine in enumerate(("diesel", "gas"))
        ]
    breaker = 'name="tie.closed" valueReference="20" causality="input" variability="discrete"'
    if fmi == 3:
        variables.append(f'<Boolean {breaker} start="true"/>')
        root = f'fmiVersion="3.0" instantiationToken="{fault}"'
        outputs = "".join(f'<Output valueReference="{reference}"/>' for reference in (0, 2, 4))
    else:
        variables.append(f'<ScalarVariable {breaker}><Boolean start="true"/></ScalarVariable>')
        root = f'fmiVersion="2.0" guid="{fault}"'
        outputs = "<Outputs>" + "".join(f'<Unknown index="{i}"/>' for i in range(1, 7)) + "</Outputs>"
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<fmiModelDescription {root} modelName="Station">\n'
        '<CoSimulation modelIdentifier="station" canHandleVariableCommunicationStepSize="true"/>\n'
        "<ModelVariables>\n" + "\n".join(variables) + "\n</ModelVariables>\n"
        f"<ModelStructure>{outputs}</ModelStructure>\n</fmiModelDescription>\n"
    )


def binary_name(fmi=2):
    platform = fmpy.platform if fmi == 2 else fmpy.platform_tuple
    return f"binaries/{platform}/station{fmpy.sharedLibraryExtension}"


def write_fmu(path, fmi=2, fault="none", files=None):
    """The FMU, with `files` added or replaced. A file whose content is None is left out."""
    content = {"modelDescription.xml": description(fmi, fault), binary_name(fmi): library(), **(files or {})}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in content.items():
            if data is not None:
                archive.writestr(name, data)
    return path


def foreign_case(path, fmi=2):
    """The two machines, with the FMU at `path` as their plant, as a dictionary that `load_case` takes."""
    pattern = "{{name}}.{}" if fmi == 2 else "{}[{{i}}]"
    variables = {
        signal: {"name": pattern.format(name), **unit}
        for (signal, unit), (name, _, _) in zip(UNITS.items(), QUANTITIES, strict=True)
    }
    return {**copy.deepcopy(TWO_MACHINES), "plant": {"file": str(path), "variables": variables}}
