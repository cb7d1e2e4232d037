"""Small cases for the tests of campaigns."""

import json
import shlex
import sqlite3
from contextlib import closing

from hertzguard.cosim.cli import main

SHORT = {"simulation.stop_s": 0.2}
HERTZGUARD = ["-m", "hertzguard.cosim"]

# Two circuits between buses 1 and 2, a transformer to bus 4, and one line out of service.
GRID = """function mpc = ring
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
1 3 0 0 0 0 1 1 0 20 1 1.1 0.9;
2 2 2 0.5 0 0 1 1 0 20 1 1.1 0.9;
3 1 3 1 0 0 1 1 0 20 1 1.1 0.9;
4 1 1 0.2 0 0 1 1 0 10 1 1.1 0.9;
];
mpc.gen = [
1 4 0 5 -5 1 10 1 9 0;
2 2 0 5 -5 1 5 1 4.5 0;
];
mpc.branch = [
1 2 0.01 0.1 0 0 0 0 0 0 1 -360 360;
1 2 0.01 0.2 0 0 0 0 0 0 1 -360 360;
2 3 0.01 0.1 0 0 0 0 0 0 1 -360 360;
1 3 0.01 0.1 0 0 0 0 0 0 0 -360 360;
3 4 0.01 0.1 0 0 0 0 0.98 0 1 -360 360;
];
"""
RING = """name = "ring"
network.file = "ring.m"
simulation = {stop_s = 0.3, start = "random", angle_spread_rad = 0.05}

[[event]]
kind = "load-profile"
bus = 3
file = "demand.csv"
"""


def write_ring(folder):
    """A case that reads a grid and a profile from files beside it."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "ring.m").write_text(GRID)
    (folder / "demand.csv").write_text("time,load\n0,0\n0.02,0.05\n0.04,0.01\n")
    (folder / "ring.toml").write_text(RING)
    return folder / "ring.toml"


def replayed(campaign, run):
    """The summary.json that a run's printed command gives."""
    program, *arguments = shlex.split(campaign.replay(run))
    assert program == "hertzguard"
    assert main(arguments) == 0
    return json.loads((campaign.folder / "replay/result/summary.json").read_text(encoding="utf-8"))


def journalled(folder):
    """How many runs the journal holds."""
    with closing(sqlite3.connect(folder / "journal.sqlite")) as database:
        return database.execute("SELECT count(*) FROM runs").fetchone()[0]
