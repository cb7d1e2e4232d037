"""The page and the licences inside an FMU."""

import re
from collections.abc import Mapping

from .variables import Blueprint

_OWN_LICENCE = """\
The code of this FMU comes from Hertzguard, under the MIT licence (https://opensource.org/license/mit).
Copyright (c) The Hertzguard developers. The case's data belong to whoever exported it.

The headers sources/fmi*.h are those of the FMI standard:

"""


def documentation_files(blueprint: Blueprint, fmi: int, sources: Mapping[str, str]) -> dict[str, bytes]:
    """The files of the documentation folder. The standard's licence is taken from its own header."""
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("hertzguard.fmu"),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    switches = next((variable.labels for variable in blueprint.variables if variable.name == "event"), ())
    lists = {"Sources": blueprint.variables[0].labels, "Switches": switches}
    page = templates.get_template("index.html").render(fmu=blueprint, fmi=fmi, lists=lists)
    notice = re.findall(r"( *Copyright.*?)\*/", sources[f"fmi{fmi}Functions.h"], re.DOTALL)[0]
    return {
        "documentation/index.html": page.encode(errors="replace"),
        "documentation/licenses/license.txt": (_OWN_LICENCE + notice).encode(),
    }
