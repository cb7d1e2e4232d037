"""`hertzguard validate`: its files and its short answer."""

from collections.abc import Sequence
from dataclasses import asdict, astuple, fields
from pathlib import Path
from typing import Any

from hertzguard.models.schema.case import Case
from hertzguard.models.storage import staged_folder

from ..release import release
from ..report import tables, terminal
from .findings import Validation, validate
from .modes import MODELS, JacobianCheck, Mode
from .plant_modes import PlantMode
from .starts import Share
from .sweeps import Point

FORMAT = 1
_OPTIONAL_TABLES = ("jacobian.csv", "plant-modes.csv", "angle-spread.csv", "starts.csv")


def validate_command(case: Case, out: Path, stages: terminal.ProgressBars) -> int:
    """Validate a case, write the findings into `out`, and print the answer. Returns the exit code."""
    # These two load matplotlib, which a caller of `validate` alone should not wait for.
    from ..report.page import write_page
    from . import explanation, figures

    with staged_folder(out, outdated=(*figures.FIGURE_FILES, *_OPTIONAL_TABLES)) as folder:
        found = validate(case, stages)
        stages("Writing the report")
        words = {"answer": explanation.answer(found), "warnings": explanation.warnings(found)}
        about = {"format": FORMAT, "hertzguard": release()}
        tables.write_json(folder / "validation.json", about | words | asdict(found))
        _write_tables(folder, found)
        write_page(
            folder / "report.html",
            Path(__file__).parent / "templates" / "validation.html",
            title=case.name,
            found=found,
            explanation=explanation,
            pictures=figures.draw(folder, found),
        )
    stages.close()
    sentences = [
        explanation.answer(found),
        explanation.proved_sentence(found),
        explanation.jacobian_sentence(found),
        *explanation.warnings(found),
    ]
    limits = ([model, *(explanation.reach(sweep, model) for sweep in found.sweeps)] for model in MODELS)
    parts = [
        "\n".join([case.name, *map(terminal.paragraph, sentences)]),
        terminal.table(["model", *(sweep.quantity for sweep in found.sweeps)], limits),
    ]
    if found.starts:
        header = ["barrier", "left the band", "diverged", "guaranteed", "P_set p.u."]
        rows = (
            [explanation.row_name(share), share.unsafe, share.diverged, share.guaranteed, share.peak_p_set_pu]
            for share in found.starts.shares
        )
        drawn = terminal.paragraph(explanation.starts_sentence(found, found.starts))
        parts.append(f"{drawn}\n{terminal.table(header, rows)}")
    print(*parts, f"Report: {out / 'report.html'}", sep="\n\n")
    return 0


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
