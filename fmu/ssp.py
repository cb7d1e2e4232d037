"""SystemStructure.ssd: FMUs wired together, each output to the inputs of the same name."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement

from .description import TOOL, UNITS, causality, xml_bytes
from .variables import Blueprint, Variable

_NAMESPACES = {
    "xmlns:ssd": "http://ssp-standard.org/SSP1/SystemStructureDescription",
    "xmlns:ssc": "http://ssp-standard.org/SSP1/SystemStructureCommon",
    "xmlns:osp": "http://opensimulationplatform.com/SSP/OSPAnnotations",
}
_ADVICE = (
    "A grid under its controller, with the case's events. A master that steps all parts at once delays the "
    "set-points by one of its steps, and plays an event at its first step from the event's time on. "
    "Both errors shrink with the step."
)


def resource_path(part: Blueprint) -> str:
    """Where a part's FMU lies in the package."""
    return f"resources/{part.part}.fmu"


def _ports(part: Blueprint, kind: str) -> list[Variable]:
    return [variable for variable in part.variables if variable.size and causality(variable) == kind]


def _connector_names(variable: Variable, fmi: int) -> list[str]:
    return [variable.name] if fmi == 3 else [variable.element_name(i) for i in range(variable.size)]


def _add_component(elements: Element, part: Blueprint, fmi: int) -> None:
    component = SubElement(
        elements,
        "ssd:Component",
        name=part.part,
        source=resource_path(part),
        type="application/x-fmu-sharedlibrary",
        implementation="CoSimulation",
    )
    connectors = SubElement(component, "ssd:Connectors")
    for kind in ("input", "output"):
        for variable in _ports(part, kind):
            for name in _connector_names(variable, fmi):
                connector = SubElement(connectors, "ssd:Connector", name=name, kind=kind)
                SubElement(connector, "ssc:Float64" if fmi == 3 else "ssc:Real", unit=variable.unit)
                if fmi == 3:
                    SubElement(connector, "ssc:Dimension", size=str(variable.size))


def system_description(
    name: str, parts: Sequence[Blueprint], fmi: int, stop_s: float, step_s: float
) -> bytes:
    """SSP 1.0 for FMI 2, and SSP 2.0, which has arrays, for FMI 3."""
    version = "2.0" if fmi == 3 else "1.0"
    root = Element(
        "ssd:SystemStructureDescription", _NAMESPACES, version=version, name=name, generationTool=TOOL
    )
    system = SubElement(root, "ssd:System", name="system", description=_ADVICE)
    elements, connections = SubElement(system, "ssd:Elements"), SubElement(system, "ssd:Connections")
    givers = {variable.name: part.part for part in parts for variable in _ports(part, "output")}
    for part in parts:
        _add_component(elements, part, fmi)
        for variable in _ports(part, "input"):
            for connector in _connector_names(variable, fmi):
                # The controller reads a plant's sensors, where it has them.
                sensed = f"{variable.name}_sensed" in givers and part.part == "controller"
                given = connector.replace(variable.name, f"{variable.name}_sensed") if sensed else connector
                start = {"startElement": givers[variable.name], "startConnector": given}
                SubElement(connections, "ssd:Connection", start, endElement=part.part, endConnector=connector)
    units = SubElement(root, "ssd:Units")
    for unit in sorted({variable.unit for part in parts for variable in _ports(part, "output")}):
        SubElement(SubElement(units, "ssc:Unit", name=unit), "ssc:BaseUnit", UNITS[unit])
    experiment = SubElement(root, "ssd:DefaultExperiment", startTime="0.0", stopTime=repr(float(stop_s)))
    # The standard has no place for a step. This is where libcosim looks for one.
    note = SubElement(
        SubElement(experiment, "ssd:Annotations"), "ssc:Annotation", type="com.opensimulationplatform"
    )
    SubElement(SubElement(note, "osp:Algorithm"), "osp:FixedStepAlgorithm", baseStepSize=repr(float(step_s)))
    return xml_bytes(root)
