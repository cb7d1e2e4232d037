"""Markdown from plain text."""

import re


def plain(text):
    """Text in which nothing outside backticks is taken as Markdown or HTML."""
    parts = " ".join(text.split()).split("`")
    parts[::2] = [re.sub(r"([*\[\]|])", r"\\\1", part).replace("<", "&lt;") for part in parts[::2]]
    return "`".join(parts)


def sentence(text):
    return plain(text[:1].upper() + text[1:] if re.match(r"[a-z-]+[ ,;']", text + " ") else text)


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines) + "\n"
