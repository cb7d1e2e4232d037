"""The library of devices, and all that it takes to declare one of your own."""

from .blocks import Blocks
from .declaration import Converter, Exciter, Governor, Machine, Parameter, Port, Stabiliser, Windings
from .library import load_devices
from .symbols import Phasor, Signal, Value, along, atan2, cos, exp, higher, log, lower, select, sin, sqrt

__all__ = [
    "Blocks",
    "Converter",
    "Exciter",
    "Governor",
    "Machine",
    "Parameter",
    "Phasor",
    "Port",
    "Signal",
    "Stabiliser",
    "Value",
    "Windings",
    "along",
    "atan2",
    "cos",
    "exp",
    "higher",
    "load_devices",
    "log",
    "lower",
    "select",
    "sin",
    "sqrt",
]
