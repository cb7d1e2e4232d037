"""The command that repeats one run, and the files that it needs."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from hertzguard.controller.design import save_design
from hertzguard.models.devices.library import LOADED_FILES
from hertzguard.models.schema.case import Case
from hertzguard.models.toml_text import inline, setting

from .plan import Variation
from .scenarios import Drawn

FOLDER = "replay"
COMMANDS = f"{FOLDER}/commands.txt"
DESIGNS = f"{FOLDER}/design-*.json"


class Replays:
    """Writes into `staging`, and names each file by the place under `out` that it will move to.

    `source` and `changes` give `case` on the command line. A case with no source is written out.
    """

    def __init__(
        self, case: Case, source: str | None, changes: Sequence[str], staging: Path, out: Path
    ) -> None:
        self._staging, self._home = staging / FOLDER, out.absolute() / FOLDER
        self._staging.mkdir()
        self._designs: dict[str, str] = {}
        if source is None:
            data = case.model_dump(by_alias=True, exclude_unset=True, exclude_none=True, mode="json")
            text = "".join(f"{key} = {inline(value)}\n" for key, value in data.items())
            (self._staging / "case.toml").write_text(text, encoding="utf-8")
            source, changes = str(self._home / "case.toml"), ()
        self._case = shlex.join([source, *(f"--devices={file}" for file in LOADED_FILES)])
        self._changes = list(changes)
        kept = [text for text in changes if not text.startswith(("campaign.", "campaign="))]
        self._head = f"hertzguard run {self._case}{_flags(kept)}"
        self._tail = f" --out {shlex.quote(str(self._home / 'result'))}"

    def whole(self, changes: list[str], runs: int | None) -> str:
        """The line that tests the changed case: as a campaign of so many `runs`, or else in one run."""
        name, count = ("campaign", f" --runs {runs}") if runs else ("run", "")
        out = shlex.quote(str(self._home / name))
        flags = _flags(self._changes + changes)
        return f"hertzguard {name} {self._case}{flags}{count} --require-pass --out {out}"

    def command(self, variation: Variation, drawn: Drawn | None, before: Sequence[str] = ()) -> str:
        """One line for a POSIX shell. `before` are the changes from `case` to the variation's campaign."""
        changes, point = [*before, *variation.changes, *(drawn.changes if drawn else [])], variation.point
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
