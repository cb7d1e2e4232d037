"""OpenDSS feeders: the load that is read, and the power flow against OpenDSS's positive-sequence voltages.

python benchmarks/feeders.py MASTER.dss ...

For the comparison OpenDSS runs each script itself, unguarded, so give only scripts that you trust.
"""

import argparse
from pathlib import Path

import numpy as np
import opendssdirect

from hertzguard.models import InputError, build_grid, load_case
from hertzguard.models.importers import read_grid
from hertzguard.models.network.operating import duty, operating_point
from hertzguard.models.network.overrides import Settled
from hertzguard.models.network.units import Base
from hertzguard.models.network.wiring import wire
from hertzguard.models.schema.network import ImportedGrid


def theirs(path):
    """The rated load in kVA, and the positive-sequence voltage of each three-phase bus in p.u."""
    engine = opendssdirect.dss.NewContext()
    engine.Text.Commands([f'redirect "{path}"', "set maxiterations=200 maxcontroliter=200", "solve"])
    voltages = {}
    for name in engine.Circuit.AllBusNames():
        engine.Circuit.SetActiveBus(name)
        if {1, 2, 3} <= set(engine.Bus.Nodes()):
            voltages[name] = engine.Bus.SeqVoltages()[1] / 1000 / engine.Bus.kVBase()
    return sum(complex(load.kW(), load.kvar()) for load in engine.Loads), voltages


def ours(path):
    grid = read_grid(path)
    base = Base(grid.base_mva, None, grid.nominal_hz)
    wiring = wire(grid, ImportedGrid(), base, None)
    point = operating_point(wiring, tuple(duty(Settled(each), wiring, base) for each in grid.source), False)
    voltages = {name: point.magnitude[node] for name, node in wiring.nodes.items()}
    return sum(complex(load.p_kw, load.q_kvar) for load in grid.load), voltages


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="+", type=Path)
    for path in map(Path.absolute, parser.parse_args().files):
        try:
            cautions = build_grid(load_case({"network": {"file": path}})).cautions
        except InputError as error:
            print(f"{path.name} is refused: {error}")
            continue
        (load, voltages), (rated, reference) = ours(path), theirs(path)
        gap = np.max([abs(voltages[bus] - value) for bus, value in reference.items() if bus in voltages])
        print(f"{path.name}: {load:.1f} kVA of a rated {rated:.1f}, and voltages within {gap:.4f} p.u.")
        print("".join(f"    {caution}\n" for caution in cautions), end="")


if __name__ == "__main__":
    main()
