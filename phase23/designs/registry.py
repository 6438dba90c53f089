"""The designs by name. Each is imported only when a spec asks for it."""

from pkgutil import resolve_name

from phase23.protocol.design import AnyDesign

DESIGNS = {
    "thall": "phase23.designs.thall:Thall",
    "inoue": "phase23.designs.inoue:Inoue",
    "stallard": "phase23.designs.stallard:Stallard",
    "seamless": "phase23.designs.seamless:Seamless",
    "anderson": "phase23.designs.anderson:Anderson",
    "group_sequential": "phase23.designs.group_sequential:GroupSequential",
    "simon": "phase23.designs.simon:Simon",
    "predictive": "phase23.designs.predictive:Predictive",
    "allocation": "phase23.designs.allocation:Allocation",
    "horizon": "phase23.designs.horizon:Horizon",
    "escalation": "phase23.designs.escalation:Escalation",
    "dose_ranging": "phase23.designs.dose_ranging:DoseRanging",
}


def design_class(name: str) -> type[AnyDesign]:
    return resolve_name(DESIGNS[name])
