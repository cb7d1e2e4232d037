"""Runs an FMU or an SSP under libcosimpy, in a process of its own because that library can crash.

Usage: python libcosim_host.py FILE STEP_S STEPS INSTANCE INPUTS OUT, where INPUTS is JSON that maps the
number of a step to the inputs that change before it. OUT gets every real variable after each step.
"""

import json
import sys

import numpy as np
from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimManipulator import CosimManipulator
from libcosimpy.CosimObserver import CosimObserver
from libcosimpy.CosimSlave import CosimLocalSlave


def main(path, step_s, steps, instance, inputs, out):
    nanoseconds = round(float(step_s) * 1e9)
    if path.endswith(".ssp"):
        execution = CosimExecution.from_ssp_file(path, nanoseconds)
    else:
        execution = CosimExecution.from_step_size(nanoseconds)
        slave = CosimLocalSlave(path, instance)
        execution.add_local_slave(slave)
    index = execution.slave_index_from_instance_name(instance)
    references = {v.name.decode(): v.reference for v in execution.slave_variables(index)}
    observer, manipulator = CosimObserver.create_last_value(), CosimManipulator.create_override()
    execution.add_observer(observer)
    execution.add_manipulator(manipulator)
    changes, rows = json.loads(inputs), []
    for step in range(int(steps)):
        for name, value in changes.get(str(step), {}).items():
            manipulator.slave_real_values(index, [references[name]], [value])
        if not execution.step():
            sys.exit(f"step {step} failed")
        rows.append(observer.last_real_values(index, list(references.values())))
    np.savez(out, **dict(zip(references, np.transpose(rows), strict=True)))


if __name__ == "__main__":
    main(*sys.argv[1:])
