"""Every device and its parameters, from the declarations."""

import inspect
import math
import tomllib
from pathlib import Path

from tables import plain, sentence, table

from hertzguard.models.devices.declaration import DEVICES, SLOTS

INTRODUCTION = """# The library of devices

[Devices](devices.md) says how to fit them, and
[how each check was made](devices.md#how-the-devices-are-checked).
A difference is the largest over the run, as a share of the signal's own largest change.

"""
UNCHECKED = {"against": "**Not checked** against another program", "limits": ""}


def _parameters(device):
    for name, each in device.parameters().items():
        default = "" if math.isnan(each.default) else f"{each.default:g}"
        yield [f"`{name}`", default, plain(each.unit), sentence(each.meaning)]


def devices_page():
    checks = tomllib.loads(Path(__file__).with_name("device_checks.toml").read_text(encoding="utf-8"))
    devices = sorted(DEVICES.values(), key=lambda device: SLOTS.index(device.slot))
    rows = []
    for device in devices:
        name, check = device.__name__, checks.get(device.__name__, UNCHECKED)
        rows.append([f"[{name}](#{name.lower()})", device.slot, check["against"], check["limits"]])
    text = INTRODUCTION + table(["Model", "Slot", "Checked against, and the difference", "Limits"], rows)
    for device in devices:
        about = inspect.cleandoc(device.__doc__).split("\n\n")
        text += f"## {device.__name__}\n\n" + "".join(f"{plain(each)}\n\n" for each in about)
        text += f"In a dyr record: `{' '.join(device.dyr)}`\n\n" if device.dyr else ""
        text += table(["Parameter", "Default", "Unit", "Meaning"], _parameters(device))
    return text
