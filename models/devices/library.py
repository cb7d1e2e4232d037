"""The declared devices by name, and loading a user's own."""

import hashlib
import importlib.util
import inspect
import os
import pickle
import sys
import traceback
import types
from collections.abc import Iterable
from pathlib import Path

from ..errors import InputError, suggest
from . import engines, exciters, governors, inverters, machines, stabilisers
from .declaration import DEVICES, Device, Parameter, Unusable

BUILT_IN = tuple(
    module.__name__ for module in (machines, inverters, governors, engines, exciters, stabilisers)
)
LOADED_FILES: list[Path] = []
"""The files that `load_devices` has run, for a command that is to repeat a run."""


def device_named(model: str, slot: str) -> type[Device]:
    """The device that a case names for a slot. A name only looks a device up: it never loads one."""
    found = DEVICES.get(model.upper())
    if found is None:
        known = [device.__name__ for device in DEVICES.values() if device.slot == slot]
        raise Unusable(
            f'{slot}.model is "{model}", which is not known; {suggest(model, known).removesuffix("?")}, or '
            "load a device of your own with --devices FILE.py"
        )
    if found.slot != slot:
        raise Unusable(f'{slot}.model is "{model}", which is a {found.slot}; give it as {found.slot}')
    if inspect.isabstract(found):
        raise Unusable(
            f"{slot}.model is {found.__name__}, which lacks the method {min(found.__abstractmethods__)}"
        )
    return found


def own_devices() -> list[type[Device]]:
    """The devices that the user has declared."""
    return [device for device in DEVICES.values() if device.__module__ not in BUILT_IN]


def pickled_devices() -> bytes:
    """The user's devices with their code, for a process that lacks their files."""
    import cloudpickle

    devices = own_devices()
    modules = [sys.modules[name] for name in {each.__module__ for each in devices} if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(devices))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def declare_pickled(pickled: bytes) -> None:
    """Declare the devices of `pickled_devices`."""
    # A class that was loaded before is reused, and the empty one that is made on the way must not replace it.
    DEVICES.update({device.__name__.upper(): device for device in pickle.loads(pickled)})


def slip_in(devices: Iterable[Device], error: Exception) -> str | None:
    """An error that arose as these devices drew their diagrams, told to a user whose code caused it."""
    own = [type(device) for device in devices if type(device).__module__ not in BUILT_IN]
    modules, said = {device.__module__ for device in own}, f"{type(error).__name__}: {error}"
    places = [
        f"{frame.f_code.co_filename}: line {line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__") in modules
    ]
    if not places:
        names = " or ".join(device.__name__ for device in own)
        return f"{names} must return a signal ({said})" if own and "NoneType" in said else None
    if "Blocks." in said and "missing" in said:
        said += '; the first argument of a block is its name, as in block.lag("valve", value, T)'
    return f"{places[-1]}: {said}"


def devices_mark() -> list[str]:
    """Changes when the user's devices do, so that results of their earlier form are not taken up again."""

    def described(member: object) -> object:
        if isinstance(member, types.CodeType):
            return member.co_code, member.co_names, list(map(described, member.co_consts))
        if isinstance(member, Parameter):
            return member.default
        code = getattr(getattr(member, "fget", member), "__code__", None)
        return described(code) if code else member if isinstance(member, int | float | str | tuple) else None

    bases = (base for device in own_devices() for base in device.__mro__)
    return [
        repr([(name, described(each)) for name, each in vars(base).items() if name[0] != "_"])
        for base in bases
    ]


def load_devices(path: str | os.PathLike[str]) -> tuple[str, ...]:
    """Run a Python file of your own, and return the names of the devices that it declares."""
    file = Path(path)
    name = "hertzguard_devices_" + hashlib.sha256(os.fsencode(file.absolute())).hexdigest()[:12]
    spec = importlib.util.spec_from_file_location(name, file) if file.is_file() else None
    if spec is None or spec.loader is None:
        raise InputError(f"{file}: there is no such Python file; give the .py file that declares the devices")
    module = importlib.util.module_from_spec(spec)
    # Dataclasses look for their module. Afterwards it must not be found, so that its devices pickle whole.
    sys.modules[name] = module
    try:
        exec(compile(file.read_bytes(), str(file), "exec"), vars(module))
    except Exception as error:
        raise InputError(f"{file}: running it failed with {type(error).__name__}: {error}") from error
    finally:
        del sys.modules[name]
    declared = tuple(device.__name__ for device in DEVICES.values() if device.__module__ == name)
    if not declared:
        raise InputError(f"{file}: it declares no device; derive a class from Governor, Exciter or the like")
    if file.absolute() not in LOADED_FILES:
        LOADED_FILES.append(file.absolute())
    return declared
