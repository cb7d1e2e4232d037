"""Loads that are more than an impedance: of constant current or power, moved by the frequency, or shed."""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass

from .blocks import Blocks, Measured
from .symbols import Phasor, Value, higher, lower, select
from .unit import Inputs, Unit, finished, input_values

METER_S = 0.025
"""Each of the two lags through which a load feels the frequency of its bus."""
BLOCKING_PU = 0.7
"""Below this voltage a relay does not trust its frequency, and sheds nothing."""
LEAST_FLOOR_PU, FAULT_FLOOR_PU = 0.3, 0.7
"""Every load is an impedance below the first voltage, or during a fault below the second."""


@dataclass(frozen=True)
class Stage:
    """Sheds `share` of a load once its frequency has stayed under `below_hz` for `delay_s`."""

    number: int
    below_hz: float
    delay_s: float
    share: float


def standing_load(
    voltage: complex,
    parts: tuple[complex, complex, complex],
    hz: float,
    damping: tuple[float, float] = (0.0, 0.0),
    stages: Sequence[Stage] = (),
) -> Unit:
    """A load whose `parts` of constant impedance, current and power draw so much at `voltage`.

    Its active and its reactive power rise by `damping` per cent for each per cent of frequency.
    """
    inputs, size = Inputs(), abs(voltage)
    block = Blocks(Measured(hz, start_angle=cmath.phase(voltage), terminal=inputs.voltage))
    admittance, starved = _admittance(inputs, parts[0] / size**2, parts[1] / size, parts[2])
    df = block.frequency("frequency", METER_S) if stages or any(damping) else 0.0
    shed: Value = 0.0
    for stage in stages:
        excess = lower(stage.below_hz - df, inputs.voltage.size - BLOCKING_PU)
        shed += (
            block.relay(f"stage{stage.number}", f"is shed in stage {stage.number}", excess, stage.delay_s)
            * stage.share
        )
    felt = Phasor(admittance.re * (1 + df * (damping[0] / hz)), admittance.im * (1 + df * (damping[1] / hz)))
    observed = {"shed": shed * sum(parts).real, "starved": select(shed - 1 + 1e-9, -1.0, starved)}
    at_rest = input_values({}, voltage)
    return finished(block, inputs, at_rest, felt * (shed - 1) * inputs.voltage, observed)


def event_load(constant: str) -> Unit:
    """A load whose size, at 1 p.u. of voltage, is an input, and whose "current" or "power" is constant."""
    inputs = Inputs()
    admittance, starved = _admittance(
        inputs, 0j, complex(constant == "current"), complex(constant == "power")
    )
    size = inputs["size"]
    observed = {"starved": select(size * size, starved, -1.0)}
    return finished(
        Blocks(Measured(0.0)), inputs, input_values({}, 1), admittance * -size * inputs.voltage, observed
    )


def _admittance(inputs: Inputs, impedance: complex, current: complex, power: complex) -> tuple[Phasor, Value]:
    """The admittance of three parts, each given at 1 p.u., and how far the voltage is below the floor."""
    size = inputs.voltage.size
    inverse = 1 / higher(size, inputs["floor"])
    drawn = Phasor.of(impedance) + (Phasor.of(current) + Phasor.of(power) * inverse) * inverse
    return drawn.conjugate(), inputs["floor"] - size if current or power else -1.0
