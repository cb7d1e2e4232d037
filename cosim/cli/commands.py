"""What each command of the command line does. Each returns its exit code."""

import sys
from argparse import Namespace

from hertzguard.controller import control_law
from hertzguard.models import InputError, export_modelica, load_case

from ..report.terminal import ProgressBars


def run(options: Namespace, stages: ProgressBars) -> int:
    """hertzguard run"""
    from ..report import run_report

    out, figures = options.out, options.figures
    report = run_report.run(options.case, options.changes, out=out, figures=figures, stages=stages)
    stages.close()
    print(f"{report}\nReport: {(report.folder or out) / 'report.html'}")
    if report.failure:
        print(f"hertzguard: {report.failure}; the results so far are in {report.folder}", file=sys.stderr)
    refused = (options.require_safe and not report.safe) or (options.require_pass and not report.passed)
    return int(bool(report.failure) or refused)


def design(options: Namespace, stages: ProgressBars) -> int:
    """hertzguard design"""
    from ..report import design_report

    out, figures = options.out, options.figures
    report = design_report.design(options.case, options.changes, out=out, figures=figures, stages=stages)
    stages.close()
    print(f"{report}\nSaved: {out / 'design.json'}")
    return 0


def compare(options: Namespace, stages: ProgressBars) -> int:
    """hertzguard compare"""
    from ..report.comparison import compare_studies

    print(f"{compare_studies(*options.folders, out=options.out)}\n\nReport: {options.out / 'report.html'}")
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
    from .. import validation

    found = validation.validate(load_case(options.case, options.changes), stages, out=options.out)
    stages.close()
    print(f"{found}\n\nReport: {options.out / 'report.html'}")
    return 0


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
