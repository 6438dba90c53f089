"""What a spec offers to a calibration: its goal, and the design at any searched values."""

from collections.abc import Mapping

from phase23.errors import InputError
from phase23.inputs import typed
from phase23.inputs.scenarios import Document
from phase23.inputs.searched import fill
from phase23.inputs.spec import Spec
from phase23.protocol.design import AnyDesign
from phase23.protocol.goal import Goal, SearchProblem, limits_of, objective_of


def search_problem(spec: Spec) -> SearchProblem[AnyDesign]:
    model, searched = spec._design.spec, spec._searched
    if model.calibration is None:
        raise InputError(f"{spec.source}: there is no `calibration` section, so nothing to search.")
    for one in searched:
        if one.lies_past_list(spec._document) and one.name not in spec._unset:
            raise InputError(
                f"{spec.source}: calibration.search.{one.name}: the list has no such item. Items "
                "count from 0, and null holds the place of one that is only searched."
            )
    ranges = {one.name: one.range_in(spec._design) for one in searched}
    goal = Goal(ranges, limits_of(model), *objective_of(model))

    # Sections that the search leaves alone need not be validated again for every candidate.
    changing = {one.key[0] for one in searched}
    base = spec._expanded | {
        section: getattr(model, section)
        for section in ("trial", "scenarios", "comparators", "constraints", "calibration")
        if section not in changing and section in spec._expanded
    }

    kind = type(spec._design)

    def design_at(values: Mapping[str, float]) -> AnyDesign | str:
        built = typed.build(fill(base, searched, values), kind=kind)
        if isinstance(built, list):
            return f"{'.'.join(map(str, built[0].key))}: {built[0].message}"
        return built

    start = {one.name: one.value_in(spec._document) for one in searched}
    edges = {one.name: one.movable_ends for one in searched}
    return SearchProblem(goal, design_at, {k: v for k, v in start.items() if v is not None}, edges)


def filled_document(spec: Spec, values: Mapping[str, float]) -> Document:
    """The spec as written, with the searched values filled in."""
    filled = fill(spec.to_dict(), spec._searched, values)
    outline = ["format", "design", "name", "time_unit", "trial", "parameters"]
    return {key: filled[key] for key in outline if key in filled} | filled
