"""Loading a spec: text, tree, plain document, expanded scenarios, design."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from phase23.designs.registry import DESIGNS, design_class
from phase23.errors import InputError
from phase23.inputs import tree, typed
from phase23.inputs.conform import conform
from phase23.inputs.decoding import read_text
from phase23.inputs.examples import examples
from phase23.inputs.expected import MISSING, missing
from phase23.inputs.problems import Problems
from phase23.inputs.regions import region_problems, resolve_regions
from phase23.inputs.scenarios import Document, expand, resolve_references
from phase23.inputs.schema import Schema, child_schema, written_schema
from phase23.inputs.searched import Searched, fill, find_searched, stand_ins
from phase23.inputs.text import fold, listing, nearest, same_name
from phase23.protocol.design import AnyDesign
from phase23.protocol.plugin import Plugin
from phase23.protocol.spec import Problem

MAX_MEGABYTES = 2
FORMAT = 1
STAND_IN_TRIES = 200
_MODELLED = [(section,) for section in ("trial", "parameters", "truth", "scenarios", "comparators")]

Source = str | PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True, repr=False)
class Spec:
    """A spec that has been read and checked. `phase23.load_spec` makes one."""

    design: str
    name: str
    source: str
    notes: Sequence[str]
    _document: Document  # as written, with its spelling tidied
    _expanded: Document
    _design: AnyDesign  # with stand-ins for `_unset`
    _searched: Sequence[Searched] = ()
    _unset: Sequence[str] = ()  # searched names that the spec cannot do without
    _plugin: Plugin | None = None

    @property
    def _inputs(self) -> Any:
        """All that the user wrote, for the names of folders and checkpoints."""
        return [self._document, self._plugin] if self._plugin else self._document

    def __repr__(self) -> str:
        return f"<Spec {self.design} from {self.source}>"

    def to_dict(self) -> dict[str, Any]:
        """The spec as plain values, which `load_spec` takes again."""
        return copy.deepcopy(self._document)


def read_spec(
    source: Source, overrides: Mapping[str, Any] | None = None, plugin: Plugin | None = None
) -> Spec:
    root, notes = _read_tree(source)
    for path, value in (overrides or {}).items():
        tree.override(root, path, tree.from_python(value, tree.OVERRIDE))
    design = _design_name(root)
    if plugin and "plugin" not in design_class(design).spec_model.model_fields:
        raise InputError(f"--plugin has no meaning in the {design} design.")

    spec, problems = _interpret(root, design, plugin)
    _suggest_decimal_commas(problems, lambda: _interpret(root, design, plugin)[1])
    problems.raise_any()
    assert spec is not None
    return replace(spec, notes=[*notes, *spec.notes])


def _interpret(root: tree.Node, design: str, plugin: Plugin | None) -> tuple[Spec | None, Problems]:
    """The spec that a tree describes, or else None and all that is wrong with it."""
    schema, model = written_schema(design), design_class(design).spec_model
    problems = Problems(root, schema)
    document = conform(root, schema, (), problems)
    problems.extend(_share_problems(document, problems))
    for _, use in typed.metric_uses(document):
        use["metric"] = fold(use["metric"])
    expanded = resolve_references(expand(document, model.merged_keys, problems), problems)
    expanded = resolve_regions(expanded, schema, problems) | ({"plugin": plugin} if plugin else {})
    searched = find_searched(expanded, schema, problems)
    for one in searched:
        if one.key in problems.nodes and problems.nodes[one.key].is_null:
            problems.forgive(one.key)

    # A value that could not be read would make the checks across keys complain falsely.
    sound = not any(key[:1] in _MODELLED for key in problems.keys)
    built, unset = _build_with_stand_ins(expanded, searched, sound)
    if isinstance(built, list):
        problems.extend([_in_full(one, schema) for one in built if _is_new(one, problems)])
    elif sound:
        problems.extend(region_problems(built))
    checked = built if sound and not isinstance(built, list) else None
    problems.extend(typed.check_metrics(expanded, checked))
    if problems.keys or checked is None:
        return None, problems

    notes = list(dict.fromkeys(problems.sentence(*note) for note in checked.notes()))
    name = checked.spec.name or Path(root.source).stem
    parts = (document, expanded, checked, searched, unset, plugin)
    return Spec(design, name, root.source, notes, *parts), problems


def _share_problems(document: Document, problems: Problems) -> Iterator[Problem]:
    """2:1 serves any number of arms, but 1:1:2 lists them all. A design without `arms` has one."""
    arms = (document.get("trial") or {}).get("arms", 1)
    arms = len(arms) if isinstance(arms, list) else arms
    for key, shares in problems.shares.items():
        if not any(fold(str(step)).endswith("allocation") for step in key):
            yield Problem(key, f"this ratio has two terms, as in 2:3, not {shares}")
        elif not problems.touches(("trial", "arms")) and shares != arms + 1:
            yield Problem(
                key,
                f"this has {shares} shares, but the trial has {arms + 1} arms with the control. "
                "Give one share for each, or just two: an experimental arm's, then the control's",
            )


def _is_new(problem: Problem, problems: Problems) -> bool:
    """Whether the model's complaint is more than the consequence of an error already found."""
    lacks_truth = problem.key[:1] == ("scenarios",) and problems.touches(("truth",))
    return not (lacks_truth or problems.touches(problem.key))


def _in_full(problem: Problem, schema: Schema) -> Problem:
    """The model says that a key is missing, and the schema what it should hold."""
    if problem.message != MISSING:
        return problem
    for step in problem.key:
        schema = child_schema(schema, step) or {}
    return Problem(problem.key, missing(schema)) if schema else problem


def _suggest_decimal_commas(problems: Problems, read_again: Callable[[], Problems]) -> None:
    """Say that [0,5,1] might mean [0.5, 1], but only if the spec would then make sense."""
    lists = {
        key: node
        for key, node in problems.nodes.items()
        if node.has_tight_commas and any(at[: len(key)] == key for at in problems.keys)
    }
    if not lists:
        return
    for node in lists.values():
        node.value = tree.with_decimal_commas(node)
    remaining = read_again().keys
    for key in lists:
        if remaining <= problems.keys and not any(at[: len(key)] == key for at in remaining):
            problems.advise(key, f"A comma stands between digits. {tree.DECIMAL_COMMA}")


def _read_tree(source: Source) -> tuple[tree.Node, list[str]]:
    if isinstance(source, Mapping):
        return tree.from_python(source, "spec"), []
    path, bundled = Path(source), examples()
    example = same_name(str(source).removesuffix(".yaml"), bundled)
    try:
        absent = not path.exists() or (example is not None and path.is_dir())
    except (OSError, ValueError) as error:
        raise InputError(f"{source}: cannot be read: {error}.") from None
    # A missing `trial.yaml` is never quietly taken for an example: only a bare name is.
    if absent and (example is None or path.suffix):
        hint = nearest(path.stem, bundled).replace("Choose from", "The examples are")
        raise InputError(f"{source}: there is no such file or example. {hint}")
    text = read_text(bundled[example] if absent and example else path, MAX_MEGABYTES)
    return tree.parse(text.content, str(source)), text.notes


def _design_name(root: tree.Node) -> str:
    if not isinstance(root.value, dict):
        found = "is empty" if root.is_null else "is not a mapping of keys to values"
        raise InputError(f"{root.source}: the spec {found}. `phase23 init` lists examples.")
    keys = {fold(key): node for key, node in root.value.items()}
    version = keys.get("format")
    if version and str(version).isdecimal() and float(str(version)) > FORMAT:
        raise InputError(
            f"{version.place}: format {version} is newer than this phase23, which reads "
            f"format {FORMAT}. Upgrade phase23."
        )
    if "design" not in keys:
        choices = listing(DESIGNS, "or")
        raise InputError(f"{root.source}: design: this key is missing; expected {choices}.")
    name = str(keys["design"])
    if fold(name) not in DESIGNS:
        place = keys["design"].place
        raise InputError(f"{place}: design: '{name[:70]}' is not known. {nearest(name, DESIGNS)}")
    return fold(name)


def _build_with_stand_ins(
    document: Document, searched: Sequence[Searched], sound: bool
) -> tuple[AnyDesign | list[Problem], list[str]]:
    """The design as it stands, or else with stand-ins for the searched values that are absent."""
    as_written = typed.build(document, sound)
    absent = [one for one in searched if one.value_in(document) is None]
    if not absent or not isinstance(as_written, list):
        return as_written, []
    first = None
    for values in stand_ins(absent, STAND_IN_TRIES if sound else 1):
        built = typed.build(fill(document, absent, values), sound)
        if not isinstance(built, list):
            return built, [one.name for one in absent]
        first = first or built
    # Stand-ins that lengthened a list must not be blamed for what is wrong with it.
    lengthened = any(one.lies_past_list(document) for one in absent)
    return as_written if lengthened or first is None else first, []


def runnable_design(spec: Spec) -> AnyDesign:
    """The design at the spec's own parameters, which must then all be there."""
    if spec._unset:
        raise InputError(
            f"{spec.source}: there is no value for {listing(spec._unset)}. Give one, or run "
            "`phase23 calibrate` and use the calibrated.yaml that it writes."
        )
    return spec._design


def changed(spec: Spec, overrides: Mapping[str, Any], plugin: Plugin | None = None) -> Spec:
    if not (overrides or plugin):
        return spec
    again = read_spec(spec._document, overrides, plugin or spec._plugin)
    return replace(again, name=spec.name, source=spec.source)


def select_scenarios(spec: Spec, names: Sequence[str]) -> list[str]:
    """The scenarios that `--hyp` names, in the spec's order; all of them if it names none."""
    model = spec._design.spec
    known, chosen = [*model.scenarios, *model.groups], set()
    for name in names:
        found = same_name(name, known)
        if found is None:
            raise InputError(
                f"--hyp: there is no scenario or group '{name}'. {nearest(name, known)}"
            )
        chosen.update(model.members(found))
    return [scenario for scenario in model.scenarios if scenario in chosen or not names]
