"""How many PSS/E raw files of a folder open, and how their loads and voltages compare with the files' own.

python benchmarks/raw_files.py FOLDER [--each]
"""

import argparse
import re
from collections import Counter
from pathlib import Path

from hertzguard.models import InputError, build_grid, load_case
from hertzguard.models.build import imported_grid
from hertzguard.models.network.operating import duty, operating_point, stored_differences
from hertzguard.models.network.overrides import settle
from hertzguard.models.network.units import Base
from hertzguard.models.network.wiring import wire
from hertzguard.models.schema.network import ImportedGrid
from hertzguard.models.schema.sources import Defaults


def written_load(path):
    """The MW of the loads in service, summed from the text with none of the reader's code."""
    lines = [line for line in path.read_text(encoding="latin-1").splitlines() if not line.startswith("@!")]
    blocks = [[]]
    for line in lines[3:]:
        fields = re.split(r"\s*,\s*|\s+", re.sub(r"'[^']*'|\"[^\"]*\"", "N", line).partition("/")[0].strip())
        if fields[0] == "0" and blocks[0]:
            blocks.append([])
        elif fields[0].isdigit() and fields[0] != "0":
            blocks[-1].append(fields + [""] * 17)
    if blocks[0][0][9] == "N":
        return sum(float(bus[2]) for bus in blocks[0])
    return sum(
        sum(float(load[i] or 0) for i in (5, 7, 9)) - (float(load[14]) if load[16] == "1" else 0)
        for load in blocks[1]
        if load[2] != "0"
    )


def voltage_difference(imported):
    """The largest difference from the stored voltages in p.u., or None where the file stores no solution."""
    base = Base(imported.base_mva, None, 60)
    wiring = wire(imported, ImportedGrid(), base, None)
    duties = tuple(duty(each, wiring, base) for each in settle(imported.source, (), Defaults())[0])
    point = operating_point(wiring, duties, False)
    found = stored_differences(wiring, point.live, point.magnitude, point.angle)
    return (None if found is None else found[0].max()), bool(point.cautions)


def outcome(path):
    """What became of a file, as a class and in detail."""
    case = load_case({"network": {"file": path}})
    try:
        build_grid(case)
    except InputError as error:
        cause = re.sub(r"^(case|.*?\.raw)(: line \d+)?: ", "", str(error), flags=re.IGNORECASE)
        return "refused: " + re.sub(
            r'"[^"]*"|\d[\d.e+-]*', "…", re.split(r"[;.] |: no line", cause)[0]
        ), cause
    imported = imported_grid(case)
    load = sum(each.p_mw for each in imported.load if each.in_service)
    if any("induction" in each for each in imported.cautions):
        return "opens, with induction machines added to its load", f"{load:g} MW for {written_load(path):g}"
    if abs(load - written_load(path)) > 1e-6 * max(abs(load), 1):
        return "opens with another load", f"{load:g} MW for {written_load(path):g}"
    difference, cautioned = voltage_difference(imported)
    if difference is None:
        return "opens, and stores no solution", ""
    return f"opens, and {'differs from' if cautioned else 'meets'} its stored voltages", f"{difference:.5f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--each", action="store_true", help="print a line for each file")
    options = parser.parse_args()
    counts = Counter()
    for path in sorted(options.folder.rglob("*.[rR][aA][wW]")):
        kind, detail = outcome(path)
        counts[kind] += 1
        if options.each:
            print(f"{path.relative_to(options.folder)} | {kind} | {detail}", flush=True)
    opened = sum(count for kind, count in counts.items() if kind.startswith("opens"))
    print(f"{opened} of {counts.total()} files open.")
    for kind, count in sorted(counts.items(), key=lambda item: (item[0][0], -item[1])):
        print(f"{count:5} {kind}")


if __name__ == "__main__":
    main()
