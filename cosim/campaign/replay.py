"""The command that repeats one run, and the files that it needs."""

import shlex
from pathlib import Path

from hertzguard.controller.design import save_design
from hertzguard.models.devices.library import LOADED_FILES
from hertzguard.models.toml_text import inline

from .draws import Drawn
from .plan import Plan, Variation
from .settings import setting

FOLDER = "replay"
COMMANDS = f"{FOLDER}/commands.txt"
DESIGNS = f"{FOLDER}/design-*.json"


class Replays:
    """Writes into `staging`, and names each file by the place under `out` that it will move to."""

    def __init__(self, plan: Plan, staging: Path, out: Path) -> None:
        self._staging, self._home = staging / FOLDER, out.absolute() / FOLDER
        self._staging.mkdir()
        self._designs: dict[str, str] = {}
        source = plan.source
        if source is None:
            data = plan.case.model_dump(by_alias=True, exclude_unset=True, exclude_none=True, mode="json")
            text = "".join(f"{key} = {inline(value)}\n" for key, value in data.items() if key != "campaign")
            (self._staging / "case.toml").write_text(text, encoding="utf-8")
            source = str(self._home / "case.toml")
        self._head = shlex.join(
            ["hertzguard", "run", source, *(f"--devices={file}" for file in LOADED_FILES)]
        ) + _flags(list(plan.changes))
        self._tail = f" --out {shlex.quote(str(self._home / 'result'))}"

    def command(self, variation: Variation, drawn: Drawn | None) -> str:
        """One line for a POSIX shell."""
        changes, point = [*variation.changes, *(drawn.changes if drawn else [])], variation.point
        # New events reduce the network in another way, and a gain designed afresh could differ.
        if (
            point
            and drawn
            and point.design.method != "none"
            and any(c.startswith("event") for c in drawn.changes)
        ):
            key = point.packed.key
            if key not in self._designs:
                name = f"design-{len(self._designs) + 1}.json"
                save_design(point.design, self._staging / name)
                self._designs[key] = setting("design.file", str(self._home / name))
            changes += [self._designs[key], *point.holding]
        return self._head + _flags(changes) + self._tail


def _flags(changes: list[str]) -> str:
    return "".join(f" --set {shlex.quote(change)}" for change in changes)
