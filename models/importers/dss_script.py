"""Reading an OpenDSS script without running it.

OpenDSS can run programs (DOScmd, FileEdit), load libraries (UserModel, ShaftModel, DynaDLL) and write files
(Show, Export, Save, DebugTrace, and the Action of shapes and meters). It takes any abbreviation of these, and
properties by their position. So no line of a script reaches it. Each is parsed here, and what describes the
circuit is written anew with full names, from lists of what is allowed.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError
from ..reading.text import read_text
from .draft import MOST_GRID_BYTES

MOST_FILES = 500
# In the order in which OpenDSS resolves an abbreviation.
_VERBS = (
    *("new", "edit", "more", "m", "~", "select", "save", "show", "solve", "enable", "disable", "plot"),
    *("reset", "compile", "set", "dump", "open", "close", "redirect", "help", "quit", "?", "sample", "clear"),
    *("calcvoltagebases", "setkvbase", "buildy", "get", "init", "export", "fileedit", "voltages", "currents"),
    *("powers", "losses", "buscoords", "makebuslist", "interpolate", "summary", "totals", "visualize"),
    *("closedi", "doscmd", "latlongcoords", "batchedit", "setbusxy", "addbusmarker", "clearbusmarkers"),
    *("clearall", "uuids", "guids", "giscoords", "relcalc"),
)
_CLASSES = frozenset(
    (
        *("circuit", "vsource", "line", "linecode", "linegeometry", "linespacing", "wiredata", "cndata"),
        *("tsdata", "transformer", "autotrans", "xfmrcode", "regcontrol", "capacitor", "capcontrol"),
        *("reactor", "load", "generator", "pvsystem", "storage", "xycurve", "invcontrol", "expcontrol"),
        *("swtcontrol", "fuse", "recloser", "relay", "tcc_curve"),
    )
)
# These act only over time, or only observe, and so do the properties that name them.
_IDLE_CLASSES = frozenset(
    (
        *("loadshape", "tshape", "priceshape", "growthshape", "spectrum", "monitor", "energymeter", "sensor"),
        "storagecontroller",
    )
)
_IDLE_PROPERTIES = re.compile(r"t?(daily|yearly|duty)|growth|spectrum|controlsignal|debugtrace|showeventlog")
_FOREIGN = re.compile(r"(user|shaft|dyna)(model|dll|data)|.*file")
_OPTIONS = (
    *("loadmodel", "loadmult", "genmult", "controlmode", "voltagebases", "basefrequency", "cktmodel"),
    *("defaultbasefrequency", "earthmodel"),
)
_VALUE = r"""(?>"[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?!["'(\[{])(?:(?!//)[^\s,=!])+)"""
_PAIR = re.compile(rf"[\s,]*(?:({_VALUE})\s*=\s*({_VALUE})?|({_VALUE}))")
_CLOSERS = dict(zip("\"'([{", "\"')]}", strict=True))
_NAME = re.compile(r"""[^\s"'@=,!(){}\[\]][^"=!]*""")

Pairs = list[tuple[str, str]]
"""Names in lower case, which are empty for a value given by position, and values with their quotes."""


@dataclass(frozen=True)
class Statement:
    """One line of a script. The verb is empty where the line sets a property, as in Load.a.kW=5."""

    place: str
    verb: str
    pairs: Pairs


@dataclass
class Script:
    """The statements of a file and of those that it includes, in order."""

    files: list[Path] = field(default_factory=list)
    statements: list[Statement] = field(default_factory=list)
    size: int = 0


def read_script(path: Path) -> Script:
    """Follow Redirect and Compile from a master file."""
    script = Script()
    _include(script, path, ())
    return script


def _include(script: Script, path: Path, callers: tuple[Path, ...]) -> None:
    text = read_text(path, MOST_GRID_BYTES)
    script.files.append(path)
    script.size += len(text)
    if len(script.files) > MOST_FILES or script.size > MOST_GRID_BYTES or len(callers) > 50:
        raise InputError(
            f"{path}: the scripts pass the limit of {MOST_FILES} files, 50 levels or "
            f"{MOST_GRID_BYTES / 1e6:g} MB"
        )
    folder, commented = path.parent, False
    for number, line in enumerate(text.split("\n"), 1):
        if commented or line.lstrip().startswith("/*"):
            commented = "*/" not in line
            continue
        place, pairs = f"{path}: line {number}", _pairs(re.sub(r"^\s*~", "~ ", line))
        if not pairs:
            continue
        verb = "" if pairs[0][0] else _resolved(pairs[0][1].lower(), _VERBS)
        if verb is None:
            raise InputError(
                f'{place}: the command "{pairs[0][1][:30]}" is not read; take it out, or give the files that '
                "OpenDSS writes with Save Circuit"
            )
        if verb not in ("redirect", "compile"):
            script.statements.append(Statement(place, verb, pairs[bool(verb) :]))
            continue
        file = _found(folder, _bare(pairs[1][1]) if pairs[1:] else "", place)
        if file.resolve() in (*callers, path.resolve()):
            raise InputError(f"{place}: {file.name} includes itself; take the line out")
        _include(script, file, (*callers, path.resolve()))
        folder = file.parent if verb == "compile" else folder


def _pairs(line: str) -> Pairs:
    pairs, position = [], 0
    while match := _PAIR.match(line, position):
        value = match[3] or match[2] or ""
        if (closer := _CLOSERS.get(value[:1])) and not value[1:].endswith(closer):
            value += closer
        pairs.append((_bare(match[1] or "").lower(), value))
        position = match.end()
    return pairs


def _bare(value: str) -> str:
    return value[1:-1].strip() if value[:1] in _CLOSERS else value


def _resolved(word: str, names: Sequence[str]) -> str | None:
    """The name that a word is, or else the first that it begins."""
    return word if word in names else next((name for name in names if word and name.startswith(word)), None)


def _found(folder: Path, name: str, place: str) -> Path:
    """A file as Windows would find it, whatever the case of its name, but not on another machine."""
    parts = Path(name.replace("\\", "/")).parts
    if not parts or name.replace("\\", "/").startswith("//"):
        raise InputError(f'{place}: "{name[:80]}" is not a local file; copy it beside the script')
    for part in parts:
        if not (folder / part).exists() and folder.is_dir():
            alike = (part.lower(), f"{part.lower()}.dss")
            part = next((each.name for each in sorted(folder.iterdir()) if each.name.lower() in alike), part)
        folder /= part
    if not folder.is_file():
        raise InputError(f'{place}: there is no file "{name[:80]}"; correct its path')
    return folder


@dataclass
class Rewriter:
    """Turns statements into harmless commands. `properties` gives a class's property names, in order."""

    properties: Callable[[str], Sequence[str]]
    passed_over: dict[str, None] = field(default_factory=dict)
    _active: tuple[str, str] | None = None

    def commands(self, statement: Statement) -> Iterator[str]:
        """What the engine is to be told for one statement."""
        place, verb, pairs = statement.place, statement.verb, statement.pairs
        if not verb:
            target, _, name = pairs[0][0].rpartition(".")
            verb, pairs = (
                "edit" if target else "more",
                [*[("", target)] * bool(target), (name, pairs[0][1]), *pairs[1:]],
            )
        if verb in ("new", "edit", "batchedit", "select", "enable", "disable", "open", "close"):
            kind, name = self._active = self._object(place, _bare(pairs[0][1]) if pairs else "")
            if kind in _IDLE_CLASSES:
                self.passed_over[f"{kind} objects"] = None
            elif verb in ("new", "edit", "batchedit"):
                yield f'{verb} "{kind}.{name}" {self._settings(place, kind, pairs[1:])}'
            elif verb != "select":
                yield f'{verb} "{kind}.{name}" ' + " ".join(
                    re.sub(r"\D", "", value) for _, value in pairs[1:3]
                )
        elif verb in ("more", "m", "~"):
            if self._active is None:
                raise InputError(f"{place}: it continues no New or Edit; take it out")
            kind, name = self._active
            if kind not in _IDLE_CLASSES:
                target = "vsource.source" if kind == "circuit" else f"{kind}.{name}"
                yield f'edit "{target}" {self._settings(place, kind, pairs)}'
        elif verb in ("set", "solve"):
            for name, value in pairs:
                if len(name) > 3 and (option := _resolved(name, _OPTIONS)):
                    yield f"set {option}={_checked(place, value)}"
                else:
                    self.passed_over[f"set {name[:30]}"] = None
        elif verb == "setkvbase":
            yield "setkvbase " + " ".join(
                f"{name}=" * (name in ("bus", "kvll", "kvln")) + _checked(place, value)
                for name, value in pairs
            )
        elif verb in ("clear", "clearall", "calcvoltagebases", "makebuslist"):
            yield verb.removesuffix("all")
        else:
            self.passed_over[verb] = None

    def _object(self, place: str, text: str) -> tuple[str, str]:
        kind, dot, name = text.partition(".")
        kind, name = (kind.lower(), name) if dot or not self._active else (self._active[0], text)
        if kind not in _CLASSES | _IDLE_CLASSES:
            raise InputError(f'{place}: "{text[:60]}" is of a class that is not modelled; take it out')
        if not _NAME.fullmatch(name):
            raise InputError(f'{place}: "{text[:60]}" is not the name of an object; write it like Line.L1')
        return kind, name

    def _settings(self, place: str, kind: str, pairs: Pairs) -> str:
        names = self.properties("vsource" if kind == "circuit" else kind)
        settings, index = [], -1
        for word, value in pairs:
            name = _resolved(word, names) if word else names[index + 1] if index + 1 < len(names) else None
            if name is None:
                raise InputError(f'{place}: a {kind} has no property "{(word or value)[:30]}"; correct it')
            index = names.index(name)
            if not _bare(value) or _IDLE_PROPERTIES.fullmatch(name):
                continue
            if _FOREIGN.fullmatch(name):
                raise InputError(
                    f"{place}: {name} would load a library or a file, which is not allowed; take it out"
                )
            settings.append(f"{name}={_checked(place, value)}")
        return " ".join(settings)


def _checked(place: str, value: str) -> str:
    """A value that the engine takes as it stands, and not as a variable or the name of a file."""
    if not value or "=" in value or "@" in value:
        raise InputError(
            f'{place}: "{value[:40]}" is empty, or takes a variable or a file; write the value out'
        )
    return value
