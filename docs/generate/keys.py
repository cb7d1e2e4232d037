"""Every key of a case file, from the schema."""

import inspect
import json
import re
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from tables import plain, sentence, table

from hertzguard.models import Case

INTRODUCTION = """# Keys of a case

Every key that a [case file](cases.md) takes.
A key with no default may be left out, unless it is marked as needed.
`[[double brackets]]` begin a table that may be repeated.

"""
# Hertzguard writes this table itself, in the keys of the others.
WRITTEN_BY_PROGRAM = "network.grid"


def _parts(annotation):
    yield annotation
    for argument in () if get_origin(annotation) is Literal else get_args(annotation):
        yield from _parts(argument)


def _sections(field):
    return [
        each for each in _parts(field.annotation) if inspect.isclass(each) and issubclass(each, BaseModel)
    ]


def _choices(field):
    return [
        value for each in _parts(field.annotation) if get_origin(each) is Literal for value in get_args(each)
    ]


def _default(field):
    if field.is_required():
        return "needed"
    if isinstance(field.default, BaseModel) or field.default in (None, "", (), {}):
        return ""
    return f"`{field.default:g}`" if isinstance(field.default, float) else f"`{json.dumps(field.default)}`"


def _meaning(field):
    choices = ", ".join(f"`{json.dumps(value)}`" for value in _choices(field))
    return ". ".join(filter(None, [choices, sentence(field.description or "")]))


def _section(section, path, title, described):
    """A table of keys, and then the tables inside it. One that serves in several places is given once."""
    about = re.sub(r"^(\[\S+\]( and )?)+:? ?", "", inspect.cleandoc(section.__doc__ or ""))
    rows, inner = [], []
    for name, field in section.model_fields.items():
        key = field.alias or name
        if field.exclude or (key == "kind" and path == "event."):
            continue
        sections, meaning = _sections(field), _meaning(field)
        if sections and path + key != WRITTEN_BY_PROGRAM:
            repeated = any(get_origin(each) is tuple for each in _parts(field.annotation))
            heading = f"[[{path}{key}]]" if repeated else f"[{path}{key}]"
            first = described.setdefault(sections[0], heading)
            if first == heading:
                inner += [(each, f"{path}{key}.", heading) for each in sections]
            pointer = f"See `{first}`" if first == heading else f"Keys as in `{first}`"
            meaning = ". ".join(filter(None, [meaning.removesuffix("."), pointer]))
        rows.append([f"`{key}`", _default(field), meaning])
    if path == "event.":
        title += " of kind " + " or ".join(f"`{kind}`" for kind in _choices(section.model_fields["kind"]))
    text = f"## {title}\n\n" + (f"{sentence(about)}\n\n" if about and path else "")
    text += table(["Key", "Default", "Meaning"], rows)
    return text + "".join(_section(each, place, f"`{name}`", described) for each, place, name in inner)


def keys_page():
    return INTRODUCTION + _section(Case, "", plain("The top of the file"), {})
