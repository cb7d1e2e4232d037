"""Imports run one way. Those inside a function count too; those for a type checker alone do not."""

import ast
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# Each may import only those before it. CONTRIBUTING.md draws the same map.
LAYERS = ["models", "controller", "fmu", "cosim"]
COSIM = [
    "processes",
    "plants",
    "engine",
    "judging",
    "attack",
    "advice",
    "report",
    "validation",
    "campaign",
    "sizing",
    "cli",
]


def statements(node):
    if isinstance(node, ast.Import | ast.ImportFrom):
        yield node
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from statements(child)


def module_of(names):
    """The longest start of a dotted name that is a file or a folder of ours."""
    path = ROOT.joinpath(*names)
    return tuple(names) if path.is_dir() or path.with_suffix(".py").is_file() else module_of(names[:-1])


@cache
def imports():
    """Each pair of an importing and an imported module, as tuples of names below `hertzguard`."""
    pairs = set()
    for path in (path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")):
        here = ("hertzguard", *path.relative_to(ROOT).with_suffix("").parts)
        for node in statements(ast.parse(path.read_text(encoding="utf-8"))):
            start = []
            if isinstance(node, ast.ImportFrom):
                start = [*here[: -node.level], *(node.module.split(".") if node.module else [])]
            for names in (start + alias.name.split(".") for alias in node.names):
                if names[0] == "hertzguard":
                    pairs.add((here[1:-1] if here[-1] == "__init__" else here[1:], module_of(names[1:])))
    return pairs


def inside_cosim():
    return {
        (a[1], b[1]) for a, b in imports() if a[0] == b[0] == "cosim" and a[1:] and b[1:] and a[1] != b[1]
    }


def assert_no_cycle(pairs):
    graph = TopologicalSorter()
    for importer, imported in pairs:
        graph.add(importer, imported)
    try:
        graph.prepare()
    except CycleError as error:
        pytest.fail(f"each of these is imported by the next: {error.args[1]}")


def test_the_four_folders_import_only_downward():
    assert (("cosim", "simulation"), ("cosim", "engine", "setup")) in imports()
    assert not [(a, b) for a, b in imports() if LAYERS.index(a[0]) < LAYERS.index(b[0])]


def test_the_folders_inside_cosim_import_only_downward():
    assert {path.parent.name for path in ROOT.glob("cosim/*/__init__.py")} <= set(COSIM)
    between_folders = [pair for pair in inside_cosim() if set(pair) <= set(COSIM)]
    assert ("judging", "engine") in between_folders
    assert not [(a, b) for a, b in between_folders if COSIM.index(a) < COSIM.index(b)]


def test_no_cycle_runs_through_the_files_and_folders_of_cosim():
    assert_no_cycle(inside_cosim())


def test_no_module_imports_itself_by_way_of_others():
    assert_no_cycle(imports())
