"""What each command of the command line does. Each returns its exit code."""

import shutil
import sys
from argparse import Namespace
from pathlib import Path

from hertzguard.controller import control_law
from hertzguard.models import InputError, export_modelica, load_case
from hertzguard.models.storage import staged_file, staged_folder

from ..attack.replay import REPLAY_FILE, write_replay
from ..engine.setup import prepare
from ..plants.hang import Hung
from ..plants.interface import PlantFailure
from ..report import tables, terminal
from ..report.summary import FORMAT, certificate_summary, design_summary, release, summary
from ..report.terminal import ProgressBars
from ..study import run_study, tolerated_delay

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


def run(options: Namespace, stages: ProgressBars) -> int:
    """hertzguard run"""
    from hertzguard.controller.design import save_design
    from hertzguard.fmu import export_plant

    from ..report.study_page import FIGURE_FILES, write_report

    case, out = load_case(options.case, options.changes), options.out
    with staged_folder(out):
        # Nothing is staged yet: this finds out, before the long work, whether the folder can be written to.
        try:
            study = run_study(case, stages)
        except (PlantFailure, Hung):
            _set_summary_aside(out)
            raise
    result = study.nonlinear
    if result.failure and _set_summary_aside(out):
        out = out / INCOMPLETE
    stages("Writing the report")
    earlier_failure = (f"{INCOMPLETE}/{name}" for name in (*FIGURE_FILES, *RUN_FILES))
    with staged_folder(
        out, outdated=(*FIGURE_FILES, *earlier_failure, EARLIER_SUMMARY, REPLAY_FILE)
    ) as folder:
        tables.write_json(folder / "summary.json", summary(study))
        tables.write_trace(folder / "nonlinear.csv", result)
        tables.write_trace(folder / "linear.csv", study.linear)
        tables.write_design(folder, study.setup.design)
        save_design(study.setup.design, folder / "design.json")
        if (attack := study.guarantee and study.guarantee.attack) and attack.load_pu:
            write_replay(folder, study.setup, attack.script, attack.load_pu)
        if case.plant.file is None:
            export_plant(case, folder / "plant.fmu", grid=study.setup.plant_grid)
        write_report(folder, study)
    if out != options.out:
        with staged_file(options.out / "summary.json") as copy:
            shutil.copyfile(out / "summary.json", copy)
    stages.close()
    print(terminal.study_text(study))
    print(f"Report: {out / 'report.html'}")
    if failure := result.failure or study.plant_lost:
        print(f"hertzguard: {failure}; the results so far are in {out}", file=sys.stderr)
    refused = (options.require_safe and not result.safe) or (options.require_pass and not result.passed)
    return int(bool(failure) or refused)


def _set_summary_aside(out: Path) -> bool:
    """Returns whether the folder holds an earlier run."""
    summary, earlier = out / "summary.json", out / EARLIER_SUMMARY
    if summary.exists() and not earlier.exists():
        summary.rename(earlier)
    return earlier.exists()


def design(options: Namespace, stages: ProgressBars) -> int:
    """hertzguard design"""
    from hertzguard.controller.design import save_design

    from ..report.study_page import write_design_figures

    case = load_case(options.case, options.changes)
    with staged_folder(options.out) as folder:
        setup = prepare(case, progress=stages("Designing the gain"))
        grid, chosen, certificate, margin = (
            setup.grid,
            setup.design,
            setup.certificate,
            tolerated_delay(setup),
        )
        about = {"format": FORMAT, "hertzguard": release(), "case": case.name, "delay_margin_s": margin}
        about["certificate"] = certificate_summary(certificate)
        tables.write_json(folder / "design-summary.json", about | design_summary(chosen, grid))
        tables.write_design(folder, chosen)
        save_design(chosen, folder / "design.json")
        write_design_figures(folder, chosen, grid)
    stages.close()
    print(terminal.design_line(chosen))
    print(terminal.certificate_text(certificate))
    print(f"Saved: {options.out / 'design.json'}")
    return 0


def export(options: Namespace, stages: ProgressBars) -> int:
    """hertzguard export"""
    case, out = load_case(options.case, options.changes), options.out
    if out.is_file() and out.suffix.lower() not in (".fmu", ".ssp", ".mo"):
        raise InputError(
            f"{out}: this file exists and is no export; choose a name ending in .fmu, .ssp or .mo"
        )
    if (out.suffix.lower(), options.part == "system") in ((".ssp", False), (".fmu", True)):
        raise InputError(f"{out}: --part system writes an .ssp file, and the other parts write an .fmu file")
    if out.suffix.lower() == ".mo":
        if options.part != "plant":
            raise InputError(f"{out}: Modelica source holds the plant alone; leave --part out")
        export_modelica(case, out)
    else:
        from hertzguard import fmu

        kind = {"fmi": options.fmi, "platforms": options.platforms}
        if options.part == "plant":
            fmu.export_plant(case, out, **kind)
        else:
            write = fmu.export_controller if options.part == "controller" else fmu.export_system
            write(case, control_law(case), out, **kind)
    print(f"Wrote {out}")
    if options.part == "system":
        print(
            "A master that steps all parts at once delays each set-point by one of its steps.\n"
            "The safety guarantee does not cover that: use a step far below the sampling period."
        )
    return 0


def validate(options: Namespace, stages: ProgressBars) -> int:
    """hertzguard validate"""
    from ..validation.command import validate_command

    return validate_command(load_case(options.case, options.changes), options.out, stages)


def campaign(options: Namespace, stages: ProgressBars) -> int:
    """hertzguard campaign"""
    from ..campaign.command import campaign_command

    return campaign_command(options, stages)


def init(options: Namespace, stages: ProgressBars) -> int:
    """hertzguard init"""
    from hertzguard.models.new_case import write_case

    if options.plant is None:
        print(write_case(options.case, options.out, options.changes, force=options.force))
    else:
        from ..campaign.settings import setting
        from ..plants.map_draft import add_map, describe

        description = describe(options.plant)
        changes = [setting("plant.file", str(options.plant)), *options.changes]
        print(write_case(options.case, options.out, changes, force=options.force))
        print(add_map(options.out, description))
    print(f"Wrote {options.out}. Edit it, then: hertzguard run {options.out}")
    return 0
