"""Reading a pandapower network from JSON.

pandapower's own reader imports and calls whatever the file names, so only the plain tables are taken here.
"""

import json
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..reading.text import read_text
from ..schema.network import ImportedGrid
from .draft import MOST_GRID_BYTES, check_count
from .pandapower_net import READ, convert, refuse_unmodelled, speaking_for

_SETTINGS = ("f_hz", "sn_mva", "sn_kva", "version", "format_version")


def read_pandapower(path: Path) -> ImportedGrid:
    """The grid in a file that `pandapower.to_json` wrote."""
    try:
        content = json.loads(read_text(path, MOST_GRID_BYTES))
        if not isinstance(content, dict) or content.get("_class") != "pandapowerNet":
            raise InputError(
                f"{path}: this JSON file holds no pandapower network or ANDES case; write it with to_json"
            )
        content = _unpacked(content)
        tables = {
            name: _unpacked(value)
            for name, value in content.items()
            if isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")
            if not name.startswith(("res_", "_")) and not name.endswith("geodata")
        }
        for name in READ:
            if name in content and name not in tables:
                raise InputError(f'{path}: "{name}" is not a table; write the file again with to_json')
        check_count(str(path), "bus", len(tables["bus"]["index"]))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path}: this is not valid pandapower JSON ({error}); write it with to_json"
        ) from error
    try:
        import pandapower
    except ImportError as error:
        raise InputError(f"{path}: reading it needs a library; run: pip install pandapower") from error
    with speaking_for(str(path)):
        net = pandapower.create_empty_network()
        del net["format_version"]
        net.update({key: _plain(content[key]) for key in _SETTINGS if key in content})
        frames = {name: _frame(table) for name, table in tables.items() if table.get("index")}
        refuse_unmodelled(frames, str(path))
        net.update({name: frame for name, frame in frames.items() if name in READ})
        pandapower.convert_format(net)
        if "controller" in frames:
            net["controller"] = frames["controller"]
    return convert(net, str(path))


def _unpacked(wrapped: dict[str, Any]) -> Any:
    inner = wrapped["_object"]
    return json.loads(inner) if isinstance(inner, str) else inner


def _plain(value: Any) -> Any:
    """A number or text. NumPy's numbers come wrapped, and any other object is left out."""
    if isinstance(value, dict) and value.get("_module") == "numpy":
        value = value.get("_object")
    return None if isinstance(value, dict | list) else value


def _frame(table: dict[str, Any]) -> Any:
    import pandas as pd

    rows = [[_plain(cell) for cell in row] for row in table["data"]]
    frame = pd.DataFrame(rows, index=table["index"], columns=table["columns"])
    # A column with no values comes as objects, where pandapower computes with NaN.
    empty = [
        name
        for name in frame
        if frame[name].isna().all() and not str(name).endswith(("side", "type", "name"))
    ]
    frame = frame.astype(dict.fromkeys(empty, float))
    return frame.drop(columns="geo", errors="ignore").sort_index()
