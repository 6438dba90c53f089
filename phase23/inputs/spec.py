"""Loading a spec: text, tree, plain document, expanded scenarios, design."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from phase23.designs.registry import DESIGNS, design_class
from phase23.errors import InputError
from phase23.inputs import tree, typed
from phase23.inputs.conform import conform, fold
from phase23.inputs.examples import examples
from phase23.inputs.problems import Problems
from phase23.inputs.regions import region_problems, resolve_regions
from phase23.inputs.scenarios import Document, expand, resolve_references
from phase23.inputs.schema import written_schema
from phase23.inputs.searched import Searched, fill, find_searched, provisional_values
from phase23.inputs.text import listing, nearest, read_text, same_name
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
    problems = Problems(root)
    design = _design_name(root)
    schema, model = written_schema(design), design_class(design).spec_model
    if plugin and "plugin" not in model.model_fields:
        raise InputError(f"--plugin has no meaning in the {design} design.")

    document = conform(root, schema, (), problems)
    for _, use in typed.metric_uses(document):
        use["metric"] = fold(use["metric"])
    expanded = resolve_references(expand(document, model.merged_keys, problems), problems)
    expanded = resolve_regions(expanded, schema, problems) | ({"plugin": plugin} if plugin else {})
    searched = find_searched(expanded, schema, problems)
    for one in searched:
        if one.key in problems.nodes and problems.nodes[one.key].is_null:
            problems.forgive(one.key)
    # A value that could not be read would make the checks across keys complain falsely.
    sound = not any(key in problems.nodes and key[:1] in _MODELLED for key in problems.keys)
    built, unset = _build_with_stand_ins(expanded, searched, sound)
    if isinstance(built, list):
        problems.extend([one for one in built if not problems.touches(one.key)])
    elif sound:
        problems.extend(region_problems(built))
    problems.extend(
        typed.check_metrics(expanded, built if sound and not isinstance(built, list) else None)
    )
    problems.raise_any()
    assert not isinstance(built, list)

    notes += dict.fromkeys(problems.sentence(*note).split(" Found: ")[0] for note in built.notes())
    name = built.spec.name or Path(root.source).stem
    return Spec(
        design, name, root.source, notes, document, expanded, built, searched, unset, plugin
    )


def _read_tree(source: Source) -> tuple[tree.Node, list[str]]:
    if isinstance(source, Mapping):
        return tree.from_python(source, "spec"), []
    path, bundled = Path(source), examples()
    example = same_name(str(source).removesuffix(".yaml"), bundled)
    try:
        missing = not path.exists() or (example is not None and path.is_dir())
    except (OSError, ValueError) as error:
        raise InputError(f"{source}: cannot be read: {error}.") from None
    # A missing `trial.yaml` is never quietly taken for an example: only a bare name is.
    if missing and (example is None or path.suffix):
        hint = nearest(path.stem, bundled).replace("Choose from", "The examples are")
        raise InputError(f"{source}: there is no such file or example. {hint}")
    text = read_text(bundled[example] if missing and example else path, MAX_MEGABYTES)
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
    for values in provisional_values(absent, STAND_IN_TRIES if sound else 1):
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
