"""The records of a dyr file as the tables of a source's devices."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..devices.declaration import DEVICES

Table = dict[str, Any]
_REMOTE = {"IB": "ICS", "IB1": "IC1", "IB2": "IC2", "JBUS": "JBUS"}
# For each model that maps onto GFL, the place of a parameter after the identifier, and the record's length.
_CONVERTER = {
    "REGCA1": ({"Tg": 1}, 15),
    "REECA1": (
        {"Pqflag": 5, "Trv": 8, "dbV": 10, "Kqv": 11, "Pmax": 31, "Pmin": 32, "Imax": 33, "Tpord": 34},
        51,
    ),
    "REECB1": (
        {"Pqflag": 4, "Trv": 7, "dbV": 9, "Kqv": 10, "Pmax": 26, "Pmin": 27, "Imax": 28, "Tpord": 29},
        30,
    ),
    "REPCA1": ({"Fflag": 6, "dbOF": 25, "dbUF": 26, "Tfw": 31, "Ddn": 32, "Dup": 33}, 34),
}
# PSS/E's earlier releases shipped the same models as user models, under these names.
ALIASES = {"REGCAU1": "REGCA1", "REECAU1": "REECA1", "REECBU1": "REECB1", "REPCAU1": "REPCA1"}
_SHORTEST_S = 1e-3
# With no electrical control the record has no current limit.
_NO_LIMIT_PU = 99.0


def expected_length(model: str) -> int | None:
    """The number of parameters of a model that is simulated, or None for any other."""
    if model in _CONVERTER:
        return _CONVERTER[model][1]
    return len(DEVICES[model].dyr) or None if model in DEVICES else None


def device_tables(
    bus: str, records: Mapping[str, Sequence[float]], hz: float, mva: float
) -> dict[str, Table]:
    """A machine's tables by slot, from its models' parameters in the order of the file."""
    tables: dict[str, Table] = {}
    for model, numbers in records.items():
        if model not in _CONVERTER:
            table = dict(zip(DEVICES[model].dyr, numbers, strict=True))
            for key, used in _REMOTE.items():
                # A "remote" bus that is the machine's own, or that serves an input that is off, is none.
                if key in table and (abs(table[key]) == float(bus) or not table.get(used)):
                    table[key] = 0.0
            tables[DEVICES[model].slot] = {"model": DEVICES[model].__name__, **table}
    if "REGCA1" in records:
        tables["converter"] = _follower(records, hz) | {"MVA": mva}
    return tables


def _follower(records: Mapping[str, Sequence[float]], hz: float) -> Table:
    """WECC's renewable models as a GFL with no trips. With no plant control it has no frequency-watt."""
    table: Table = {"model": "GFL", "Category": 0, "Dup": 0.0, "Ddn": 0.0, "Imax": _NO_LIMIT_PU}
    for model, (places, _) in _CONVERTER.items():
        found = {key: records[model][place] for key, place in places.items()} if model in records else {}
        if found.pop("Fflag", 1):
            table |= found
    if "REECA1" in records:
        # Its reactive injection waits for the voltage to fall below Vdip.
        table["dbV"] = max(table["dbV"], 1 - records["REECA1"][6])
    table |= {key: abs(table[key]) * hz for key in ("dbOF", "dbUF") if key in table}
    table |= {key: abs(table[key]) for key in ("Dup", "Ddn")}
    return table | {key: max(table[key], _SHORTEST_S) for key in ("Tg", "Trv") if key in table}
