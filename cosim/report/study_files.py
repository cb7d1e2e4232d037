"""The folder that a study or a design is written to."""

import json
import shutil
from base64 import b64decode, b64encode
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hertzguard.controller.design import Design, save_design
from hertzguard.controller.design.cache import cached_text, code_digest
from hertzguard.controller.design.saved import design_text
from hertzguard.fmu import export_plant
from hertzguard.models.grid import Grid
from hertzguard.models.storage import staged_file, staged_folder

from ..attack.replay import REPLAY_FILE, write_replay
from ..collector import uncollected
from ..plants.hang import Hung
from ..plants.interface import PlantFailure
from ..study import Study
from . import tables
from .charts import library
from .study_page import study_page
from .summary import summary

# A run that fails part of the way goes here, where the folder already holds a whole one.
INCOMPLETE = "incomplete"
# The whole run's summary then takes this name, so that no program reads its verdict for the failed run's.
EARLIER_SUMMARY = "summary-earlier.json"
RUN_FILES = (
    "report.html",
    "summary.json",
    "nonlinear.csv",
    "linear.csv",
    "path.csv",
    "gain.csv",
    "design.json",
)
_RUN_FIGURES = ("frequencies", "droop", "angles", "set-points", "limits", "barriers", "comparison")
_DESIGN_FIGURES = ("nonzeros", "cost", "patterns", "network")
DESIGN_FIGURE_FILES = tuple(f"figures/{name}.{kind}" for name in _DESIGN_FIGURES for kind in ("png", "pdf"))
FIGURE_FILES = (
    *(f"figures/{name}.{kind}" for name in _RUN_FIGURES for kind in ("png", "pdf")),
    *DESIGN_FIGURE_FILES,
)
"""Every figure file that a run may write, relative to its folder."""


@contextmanager
def studying_into(out: Path) -> Iterator[None]:
    """Find out, before the long work, whether the report can be made and the folder written to."""
    library()
    with staged_folder(out):
        try:
            yield
        except (PlantFailure, Hung):
            _set_summary_aside(out)
            raise


def save_study(study: Study, out: Path, *, figures: bool = True) -> Path:
    """Write every file of a study. Returns their folder, which for a failed run may lie inside `out`."""
    setup, result = study.setup, study.nonlinear
    target = out / INCOMPLETE if result.failure and _set_summary_aside(out) else out
    earlier_failure = (f"{INCOMPLETE}/{name}" for name in (*FIGURE_FILES, *RUN_FILES))
    outdated = (*FIGURE_FILES, *earlier_failure, EARLIER_SUMMARY, REPLAY_FILE)
    with staged_folder(target, outdated) as folder:
        tables.write_json(folder / "summary.json", summary(study))
        tables.write_trace(folder / "nonlinear.csv", result)
        tables.write_trace(folder / "linear.csv", study.linear)
        tables.write_design(folder, setup.design)
        save_design(setup.design, folder / "design.json")
        if (attack := study.guarantee and study.guarantee.attack) and attack.load_pu:
            write_replay(folder, setup, attack.script, attack.load_pu)
        if setup.case.plant.file is None:
            export_plant(setup.case, folder / "plant.fmu", grid=setup.plant_grid)
        (folder / "report.html").write_text(study_page(study), encoding="utf-8", newline="\n")
        if figures:
            write_figures(folder, study)
    if not figures:
        drop_figure_folder(target)
    if target != out:
        with staged_file(out / "summary.json") as copy:
            shutil.copyfile(target / "summary.json", copy)
    return target


@uncollected()
def write_figures(folder: Path, study: Study) -> None:
    """Save the figures of a study's runs and of its design, under figures/."""
    # Importing matplotlib takes as long as a short study.
    from .canvas import figure_style, write_figure
    from .run_figures import RunFigures

    with figure_style():
        for name, figure in RunFigures(study).draw():
            write_figure(figure, folder, name)
    write_design_figures(folder, study.setup.design, study.setup.grid)


@uncollected()
def write_design_figures(folder: Path, design: Design, grid: Grid) -> None:
    """Save the figures of a design under figures/. They are cached, as the design is."""
    from .canvas import figure_style, look, write_figure
    from .design_figures import design_figures
    from .network_figure import strongest_lines

    def drawn() -> str:
        with figure_style():
            for name, figure in design_figures(design, grid):
                write_figure(figure, folder, name)
        files = (name for name in DESIGN_FIGURE_FILES if (folder / name).exists())
        return json.dumps({name: b64encode((folder / name).read_bytes()).decode() for name in files})

    network = grid.names, grid.kinds, strongest_lines(grid).tolist()
    key = f"{code_digest()} {look()} {network!a} {design_text(design)}"
    files = json.loads(cached_text("figures", key, drawn))
    (folder / "figures").mkdir(exist_ok=True)
    for name in files.keys() & DESIGN_FIGURE_FILES:
        (folder / name).write_bytes(b64decode(files[name]))


def drop_figure_folder(folder: Path) -> None:
    """Remove figures/ if nothing is left in it."""
    with suppress(OSError):
        (folder / "figures").rmdir()


def _set_summary_aside(out: Path) -> bool:
    """Returns whether the folder holds an earlier run."""
    summary, earlier = out / "summary.json", out / EARLIER_SUMMARY
    if summary.exists() and not earlier.exists():
        summary.rename(earlier)
    return earlier.exists()
