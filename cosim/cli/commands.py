"""What each command of the command line does. Each returns its exit code."""

import sys
from argparse import Namespace

from hertzguard.controller import control_law
from hertzguard.models import InputError, export_modelica, load_case
from hertzguard.models.storage import staged_folder

from ..engine.setup import prepare
from ..report import tables, terminal
from ..report.summary import FORMAT, certificate_summary, design_summary, release
from ..report.terminal import ProgressBars
from ..report.units import PowerUnit
from ..study import run_study, tolerated_delay


def run(options: Namespace, stages: ProgressBars) -> int:
    """hertzguard run"""
    from ..report.study_files import save_study, studying_into

    case = load_case(options.case, options.changes)
    with studying_into(options.out):
        study = run_study(case, stages)
    stages("Writing the report")
    result, out = study.nonlinear, save_study(study, options.out, figures=options.figures)
    stages.close()
    print(terminal.study_text(study))
    print(f"Report: {out / 'report.html'}")
    if failure := result.failure or study.plant_lost:
        print(f"hertzguard: {failure}; the results so far are in {out}", file=sys.stderr)
    refused = (options.require_safe and not result.safe) or (options.require_pass and not result.passed)
    return int(bool(failure) or refused)


def design(options: Namespace, stages: ProgressBars) -> int:
    """hertzguard design"""
    from hertzguard.controller.design import save_design

    from ..report.study_files import write_design_figures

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
        if options.figures:
            write_design_figures(folder, chosen, grid)
    stages.close()
    print(terminal.design_line(chosen))
    print(terminal.certificate_text(certificate, PowerUnit.of(grid)))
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


def size(options: Namespace, stages: ProgressBars) -> int:
    """hertzguard size"""
    from ..sizing.command import size_command

    return size_command(options, stages)


def init(options: Namespace, stages: ProgressBars) -> int:
    """hertzguard init"""
    from hertzguard.models.new_case import write_case

    if options.plant is None:
        print(write_case(options.case, options.out, options.changes, force=options.force))
    else:
        from hertzguard.models.toml_text import setting

        from ..plants.map_draft import add_map, describe

        description = describe(options.plant)
        changes = [setting("plant.file", str(options.plant)), *options.changes]
        print(write_case(options.case, options.out, changes, force=options.force))
        print(add_map(options.out, description))
    print(f"Wrote {options.out}. Edit it, then: hertzguard run {options.out}")
    return 0
