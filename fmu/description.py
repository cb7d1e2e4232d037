"""modelDescription.xml for FMI 2 and FMI 3, and FMI 3's buildDescription.xml."""

import re
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from scipy import sparse

from hertzguard.models.arrays import Sparse

from .variables import Blueprint, Variable

TOOL = "Hertzguard"
# Powers in p.u. have no dimension.
UNITS = {
    "1": {},
    "pu": {},
    "rad": {"rad": "1"},
    "rad/s": {"s": "-1", "rad": "1"},
    "Hz": {"s": "-1"},
    "1/s": {"s": "-1"},
    "Hz/s": {"s": "-2"},
    "pu/Hz": {"s": "1"},
    "pu.s/Hz": {"s": "2"},
}
_CAUSALITY = {"state": "output", "derivative": "local", "indicator": "local"}
_NOT_IN_XML = re.compile("[\x00-\x09\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


def xml_bytes(root: Element) -> bytes:
    """A whole XML file. Characters that XML cannot hold become spaces."""
    indent(root)
    text = _NOT_IN_XML.sub(" ", tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'.encode()


def causality(variable: Variable) -> str:
    """FMI's word for a variable's role."""
    return "local" if variable.hidden else _CAUSALITY.get(variable.role, variable.role)


def _kind(variable: Variable) -> dict[str, str]:
    variability = (
        "fixed" if variable.role == "parameter" else "discrete" if variable.discrete else "continuous"
    )
    kind = {"causality": causality(variable), "variability": variability}
    if variable.role != "input":
        kind["initial"] = "exact" if variable.role == "parameter" else "calculated"
    return kind


def _range(variable: Variable) -> dict[str, str]:
    return {"unit": variable.unit} | ({} if variable.minimum is None else {"min": repr(variable.minimum)})


def _needs(blueprint: Blueprint, variable: Variable, initially: bool) -> dict[str, Sparse] | None:
    """The knowns of a variable: states and inputs in a run, and parameters and inputs at the start."""
    by_name = {other.name: other for other in blueprint.variables}
    if variable.needs is None or (initially and blueprint.equations):
        return None
    needs = {variable.name: sparse.eye_array(variable.size)} if variable.role == "state" else variable.needs
    needs = {name: pattern for name, pattern in needs.items() if pattern.nnz}
    if initially:
        return {by_name[name].starts_as or name: pattern for name, pattern in needs.items()}
    return {name: pattern for name, pattern in needs.items() if by_name[name].role != "parameter"}


def _unknowns(blueprint: Blueprint, fmi: int) -> Iterator[tuple[str, list[Variable]]]:
    """The lists of the model structure, by their FMI 2 names."""
    for section, roles in (
        ("Outputs", {"state", "output"}),
        ("Derivatives", {"derivative"}),
        ("InitialUnknowns", {"state", "output", "derivative"}),
        ("EventIndicators", {"indicator"} if fmi == 3 else set()),
    ):
        variables = [v for v in blueprint.variables if v.role in roles and v.size]
        variables = [v for v in variables if section != "Outputs" or not v.hidden]
        if variables:
            yield section, variables


def _dependencies(needs: dict[str, Sparse] | None, knowns: list[int]) -> dict[str, str]:
    """With the attribute left out, the standard takes a variable to depend on everything."""
    return {} if needs is None else {"dependencies": " ".join(map(str, sorted(knowns)))}


def _add_shared_sections(root: Element, blueprint: Blueprint) -> None:
    units = SubElement(root, "UnitDefinitions")
    for unit in dict.fromkeys(variable.unit for variable in blueprint.variables if variable.size):
        SubElement(SubElement(units, "Unit", name=unit), "BaseUnit", UNITS[unit])
    categories = SubElement(root, "LogCategories")
    SubElement(categories, "Category", name="logStatusError", description="Why a call failed")
    experiment = {
        "startTime": 0.0,
        "stopTime": blueprint.stop_s,
        "tolerance": 1e-9,
        "stepSize": blueprint.step_s,
    }
    SubElement(
        root, "DefaultExperiment", {key: repr(float(v)) for key, v in experiment.items() if v is not None}
    )


def _root(blueprint: Blueprint, version: str, token_key: str) -> Element:
    return Element(
        "fmiModelDescription",
        {"fmiVersion": version, "modelName": blueprint.name, token_key: blueprint.token},
        description=blueprint.summary,
        generationTool=TOOL,
        variableNamingConvention="structured",
    )


def fmi2_description(blueprint: Blueprint, sources: Sequence[str]) -> bytes:
    """One scalar for each element. Its index in the XML is its value reference plus one."""
    root = _root(blueprint, "2.0", "guid")
    root.set(
        "numberOfEventIndicators", str(sum(v.size for v in blueprint.variables if v.role == "indicator"))
    )
    for interface_kind, ability in (
        ("ModelExchange", "completedIntegratorStepNotNeeded"),
        ("CoSimulation", "canHandleVariableCommunicationStepSize"),
    ):
        able = [ability, "canNotUseMemoryManagementFunctions", "canGetAndSetFMUstate", "canSerializeFMUstate"]
        able += ["providesDirectionalDerivative"] * (blueprint.part == "plant")
        interface = SubElement(
            root, interface_kind, {"modelIdentifier": blueprint.identifier} | dict.fromkeys(able, "true")
        )
        if sources:
            files = SubElement(interface, "SourceFiles")
            for name in sources:
                SubElement(files, "File", name=name)
    _add_shared_sections(root, blueprint)

    scalars = SubElement(root, "ModelVariables")
    for variable in blueprint.variables:
        first, kind, limits = blueprint.first[variable.name], _kind(variable), _range(variable)
        for i, label in enumerate(variable.labels):
            names = {
                "name": variable.element_name(i),
                "valueReference": str(first + i),
                "description": f"{variable.meaning}: {label}",
            }
            real = SubElement(SubElement(scalars, "ScalarVariable", names | kind), "Real", limits)
            if variable.start is not None:
                real.set("start", repr(float(variable.start[i])))
            if variable.role == "derivative":
                real.set("derivative", str(blueprint.first[variable.state_name] + i + 1))

    structure = SubElement(root, "ModelStructure")
    for section, variables in _unknowns(blueprint, 2):
        listed = SubElement(structure, section)
        for variable in variables:
            knowns: list[list[int]] = [[] for _ in variable.labels]
            needs = _needs(blueprint, variable, section == "InitialUnknowns")
            for name, pattern in (needs or {}).items():
                rows, columns = pattern.nonzero()
                for row, known in zip(
                    rows.tolist(), (blueprint.first[name] + 1 + columns).tolist(), strict=True
                ):
                    knowns[row].append(known)
            for index, own in enumerate(knowns, start=blueprint.first[variable.name] + 1):
                SubElement(listed, "Unknown", {"index": str(index)} | _dependencies(needs, own))
    return xml_bytes(root)


def fmi3_description(blueprint: Blueprint) -> bytes:
    """One array for each variable. Its value reference is its place in the table, after the time."""
    root = _root(blueprint, "3.0", "instantiationToken")
    able = ["canGetAndSetFMUState", "canSerializeFMUState"]
    able += ["providesDirectionalDerivatives"] * (blueprint.part == "plant")
    shared = {"modelIdentifier": blueprint.identifier} | dict.fromkeys(able, "true")
    SubElement(root, "ModelExchange", shared)
    SubElement(root, "CoSimulation", shared, canHandleVariableCommunicationStepSize="true")
    _add_shared_sections(root, blueprint)
    SubElement(SubElement(root[2], "Unit", name="s"), "BaseUnit", s="1")

    reference = {variable.name: place for place, variable in enumerate(blueprint.variables, start=1)}
    arrays = SubElement(root, "ModelVariables")
    time = {"name": "time", "valueReference": "0", "description": "Time", "unit": "s"}
    SubElement(arrays, "Float64", time, causality="independent", variability="continuous")
    for variable in blueprint.variables:
        if not variable.size:
            continue
        labels = "; ".join(f"[{i}] {label}" for i, label in enumerate(variable.labels, start=1))
        names = {
            "name": variable.name,
            "valueReference": str(reference[variable.name]),
            "description": f"{variable.meaning}: {labels}",
        }
        array = SubElement(arrays, "Float64", names | _kind(variable) | _range(variable))
        if variable.start is not None:
            array.set("start", " ".join(map(repr, variable.start.tolist())))
        if variable.role == "derivative":
            array.set("derivative", str(reference[variable.state_name]))
        SubElement(array, "Dimension", start=str(variable.size))

    structure = SubElement(root, "ModelStructure")
    tags = {
        "Outputs": "Output",
        "Derivatives": "ContinuousStateDerivative",
        "InitialUnknowns": "InitialUnknown",
        "EventIndicators": "EventIndicator",
    }
    for section, variables in _unknowns(blueprint, 3):
        for variable in variables:
            needs = _needs(blueprint, variable, section == "InitialUnknowns")
            listed = _dependencies(needs, [reference[name] for name in needs or ()])
            SubElement(structure, tags[section], {"valueReference": str(reference[variable.name])} | listed)
    return xml_bytes(root)


def build_description(blueprint: Blueprint, sources: Sequence[str]) -> bytes:
    """How an FMI 3 importer compiles the sources."""
    root = Element("fmiBuildDescription", fmiVersion="3.0")
    configuration = SubElement(root, "BuildConfiguration", modelIdentifier=blueprint.identifier)
    files = SubElement(configuration, "SourceFileSet", language="C99")
    for name in sources:
        SubElement(files, "SourceFile", name=name)
    return xml_bytes(root)
