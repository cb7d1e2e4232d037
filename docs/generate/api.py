"""The public names, from each `__all__` and the docstrings."""

import dataclasses
import inspect
from functools import cached_property
from importlib import import_module
from pathlib import Path

from tables import plain, table

INTRODUCTION = """# The Python API

Every public name. [Python](python.md) shows them in use.

"""
ROOT = Path(__file__).parents[2]


def _modules():
    """The packages that declare an `__all__`, but for those that serve only Hertzguard itself."""
    for layer in ("models", "controller", "fmu", "cosim"):
        for file in sorted((ROOT / layer).rglob("__init__.py"), key=lambda file: file.parent.parts):
            name = ".".join(["hertzguard", *file.parent.relative_to(ROOT).parts])
            if hasattr(module := import_module(name), "__all__"):
                yield module


def _call(name, function):
    """How it is called, without the types."""
    signature = inspect.signature(function)
    kept = [each for each in signature.parameters.values() if each.name not in ("self", "cls")]
    kept = [each.replace(annotation=each.empty, default=_shown(each.default)) for each in kept]
    return f"{name}{signature.replace(parameters=kept, return_annotation=signature.empty)}"


def _shown(default):
    simple = default is inspect.Parameter.empty or isinstance(default, int | float | str | tuple | None)
    return default if simple else ...


def _prose(item):
    paragraphs = (inspect.getdoc(item) or "").split("\n\n")
    return "".join(f"{each if each.startswith('    ') else plain(each)}\n\n" for each in paragraphs if each)


def _members(kind):
    own = [base for base in reversed(kind.__mro__) if base.__module__.startswith("hertzguard")]
    for name, member in {name: each for base in own for name, each in vars(base).items()}.items():
        member = getattr(member, "__func__", member)
        if name[0] != "_" and member.__doc__:
            summary = plain(inspect.cleandoc(member.__doc__))
            if inspect.isfunction(member):
                yield [f"`{_call(name, member)}`", summary]
            elif isinstance(member, property | cached_property):
                yield [f"`{name}`", summary]


def _entry(name, item):
    if inspect.isfunction(item):
        return f"### `{name}`\n\n```python\n{_call(name, item)}\n```\n\n{_prose(item)}"
    if not inspect.isclass(item):
        return f"### `{name}`\n\nA type, for annotations.\n\n"
    text = f"### `{name}`\n\n"
    fields = [each.name for each in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
    fields = [each for each in fields or getattr(item, "_fields", ()) if each[0] != "_"]
    if inspect.isfunction(vars(item).get("__init__")) and not fields:
        text += f"```python\n{_call(name, item)}\n```\n\n"
    text += _prose(item) + (f"Fields: {', '.join(f'`{each}`' for each in fields)}.\n\n" if fields else "")
    return text + (table(["Member", "Meaning"], rows) if (rows := list(_members(item))) else "")


def api_page():
    text, places = INTRODUCTION, {}
    for module in _modules():
        text += f"## `{module.__name__}`\n\n{_prose(module)}"
        for name in module.__all__:
            item = getattr(module, name)
            first = places.setdefault(id(item), module.__name__)
            text += _entry(name, item) if first == module.__name__ else f"`{name}` is that of `{first}`.\n\n"
    return text.replace("=Ellipsis", "=...")
