"""What is written of a validation: its files, its page and its short answer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, astuple, fields
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from hertzguard.models.storage import staged_folder

from ..release import release
from ..report import tables, terminal
from ..report.notebook import framed
from ..report.page import filled
from . import explanation
from .modes import MODELS, JacobianCheck, Mode
from .plant_modes import PlantMode
from .starts import Share
from .sweeps import Point

if TYPE_CHECKING:
    from .findings import Validation

FORMAT = 1
_OPTIONAL_TABLES = ("jacobian.csv", "plant-modes.csv", "angle-spread.csv", "starts.csv")


def save(found: Validation, out: Path) -> None:
    """Write every file."""
    # It loads matplotlib, which a caller who only prints should not wait for.
    from .figures import FIGURE_FILES

    with staged_folder(out, outdated=(*FIGURE_FILES, *_OPTIONAL_TABLES)) as folder:
        words = {"answer": explanation.answer(found), "warnings": explanation.warnings(found)}
        about = {"format": FORMAT, "hertzguard": release()}
        tables.write_json(folder / "validation.json", about | words | asdict(found))
        _write_tables(folder, found)
        (folder / "report.html").write_text(_page(found, folder), encoding="utf-8", newline="\n")


def for_notebook(found: Validation) -> str:
    """The page, with no files."""
    with TemporaryDirectory(prefix="hertzguard-") as folder:
        return framed(explanation.answer(found), _page(found, Path(folder)))


def _page(found: Validation, folder: Path) -> str:
    from .figures import draw

    template = Path(__file__).parent / "templates" / "validation.html"
    return filled(
        template, title=found.case, found=found, explanation=explanation, pictures=draw(folder, found)
    )


def text(found: Validation) -> str:
    """The answer, the limits and the starts."""
    sentences = [
        explanation.answer(found),
        explanation.proved_sentence(found),
        explanation.jacobian_sentence(found),
        *explanation.warnings(found),
    ]
    limits = ([model, *(explanation.reach(sweep, model) for sweep in found.sweeps)] for model in MODELS)
    parts = [
        "\n".join([found.case, *map(terminal.paragraph, sentences)]),
        terminal.table(["model", *(sweep.quantity for sweep in found.sweeps)], limits),
    ]
    if found.starts:
        unit = explanation.shown_unit(found.load)
        header = ["barrier", "left the band", "diverged", "guaranteed", f"P_set {unit.name}"]
        rows = (
            [
                *(explanation.row_name(share), share.unsafe, share.diverged, share.guaranteed),
                unit.scale * share.peak_p_set_pu,
            ]
            for share in found.starts.shares
        )
        drawn = terminal.paragraph(explanation.starts_sentence(found, found.starts))
        parts.append(f"{drawn}\n{terminal.table(header, rows)}")
    return "\n\n".join(parts)


def _write_tables(folder: Path, found: Validation) -> None:
    contents: list[tuple[str, Any, Sequence[Any]]] = [
        ("jacobian", JacobianCheck, found.jacobian),
        ("modes", Mode, found.modes),
        ("plant-modes", PlantMode, found.plant_modes),
        *((sweep.quantity.replace(" ", "-"), Point, sweep.points) for sweep in found.sweeps),
        ("starts", Share, found.starts.shares if found.starts else ()),
    ]
    for name, kind, records in contents:
        if records:
            tables.write_csv(
                folder / f"{name}.csv", [key.name for key in fields(kind)], map(astuple, records)
            )
