"""Turning pydantic's findings into sentences that name the place, the cause and the mend."""

import json
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ..errors import InputError, suggest
from .case import Case

MOST_PROBLEMS = 12
_MUST = {
    "finite_number": "a finite number",
    "float_type": "a number, without quotes",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "path_type": "a path in quotes",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "tuple_type": "a list in square brackets, or tables under [[double brackets]]",
    "model_type": "a table of keys",
    "model_attributes_type": "a table of keys",
    "dict_type": "a table of keys",
}
_UNITS = {
    "w",
    "kw",
    "mw",
    "var",
    "kvar",
    "mvar",
    "va",
    "kva",
    "mva",
    "v",
    "kv",
    "ms",
    "mhz",
    "deg",
    "pu",
    "ohm",
    "mohm",
}
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


def explain(error: ValidationError, data: dict[str, Any], origin: str) -> str:
    """One line for each problem in the case's data."""
    problems = error.errors()
    # A misspelt key also shows as a missing one, so the misspelling goes first.
    problems.sort(key=lambda problem: problem["type"] != "extra_forbidden")
    lines = list(dict.fromkeys(f"{origin}: {_sentence(problem, data)}" for problem in problems[:200]))
    if len(lines) > MOST_PROBLEMS:
        lines[MOST_PROBLEMS:] = [f"{origin}: and {len(problems) - MOST_PROBLEMS} more problems"]
    return "\n".join(lines)


def check_key(key: str) -> None:
    """Refuse a dotted key whose last word is unknown. Validation cannot see a key that is taken out."""
    *tables, last = key.split(".")
    sections: list[type[BaseModel]] = [Case]
    for table in tables:
        if field := _keys(sections).get(table):
            sections = list(_sections(field.annotation))
    if sections and sections[0].model_config.get("extra") != "allow" and last not in _keys(sections):
        raise InputError(f"{last} is not a known key; {suggest(last, _keys(sections))}")


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections(argument)


def _keys(sections: list[type[BaseModel]]) -> dict[str, Any]:
    return {
        field.alias or name: field
        for section in sections
        for name, field in section.model_fields.items()
        if not field.exclude
    }


def _locate(problem: ErrorDetails, data: Any) -> tuple[str, dict[str, Any], str]:
    """The place as a user would name it, the keys allowed there, and the description of the last key."""
    place, meaning, in_entry = "", "", False
    sections: list[type[BaseModel]] = [Case]
    keys = _keys(sections)
    for step in problem["loc"]:
        if isinstance(step, int):
            data = data[step] if isinstance(data, list | tuple) and step < len(data) else None
            name = data.get("name") if isinstance(data, dict) else None
            place += f" {json.dumps(name, ensure_ascii=False)}" if isinstance(name, str) else f" {step + 1}"
            in_entry = True
        elif len(sections) > 1 and isinstance(data, dict) and step == data.get("kind"):
            sections = [s for s in sections if step in get_args(s.model_fields["kind"].annotation)]
        elif sections or (isinstance(data, dict) and step in data):
            place += (": " if in_entry else "." if place else "") + step
            keys, in_entry = _keys(sections), False
            field = keys.get(step)
            meaning = (field.description or "") if field else meaning
            sections = list(_sections(field.annotation)) if field else []
            data = data.get(step) if isinstance(data, dict) else None
    return place, keys, meaning


def _instead(key: str, keys: dict[str, Any]) -> str:
    """Renaming a key to one in another unit would be wrong by the ratio of the units, so that is said."""
    stem, _, unit = key.lower().rpartition("_")
    others = [known for known in keys if known.rpartition("_")[0] == stem]
    if unit in _UNITS and others and key.lower() not in keys:
        return f"convert the value, and give it as {' or '.join(others)}"
    if key in ("format", "nominal_hz", "description"):
        return "it belongs at the top of the file, above every [section]"
    return suggest(key, keys)


def _sentence(problem: ErrorDetails, data: Any) -> str:
    place, keys, meaning = _locate(problem, data)
    kind, context, value = problem["type"], problem.get("ctx", {}), problem["input"]
    hint = f" ({meaning})" if meaning else ""
    shown = f'"{value}"' if isinstance(value, str) else str(value)
    shown = shown if len(shown) <= 60 else shown[:57] + "..."
    if kind == "extra_forbidden":
        return f"{place} is not a known key; {_instead(str(problem['loc'][-1]), keys)}"
    if kind == "missing":
        return f"{place} is missing; add it{hint}"
    if kind == "value_error":
        return f"{place} {context['error']}".strip()
    if kind == "union_tag_not_found":
        return f'{place}: kind is missing; add one, such as kind = "load"'
    if kind == "union_tag_invalid":
        kinds = context["expected_tags"].replace("'", "").split(", ")
        return f'{place}: kind "{context["tag"]}" is not known; {suggest(context["tag"], kinds)}'
    if kind == "literal_error":
        return f"{place} is {shown}; it must be " + str(context["expected"]).replace("'", '"')
    if kind == "too_long":
        return f"{place} has {len(value):,} entries; the limit is {context['max_length']:,}"
    if isinstance(value, float) and value != value:
        return f"{place} is nan; it must be a finite number{hint}"
    for bound, words in _BOUNDS.items():
        if bound in context:
            limit = "positive" if (bound, context[bound]) == ("gt", 0) else f"{words} {context[bound]:g}"
            return f"{place} is {shown}; it must be {limit}{hint}"
    if kind in _MUST:
        return f"{place} is {shown}; it must be {_MUST[kind]}{hint}"
    return f"{place} is {shown}; {problem['msg'][0].lower()}{problem['msg'][1:]}{hint}"
