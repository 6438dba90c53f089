"""What an error says about a key or a value that does not fit the schema."""

from collections.abc import Iterable
from fnmatch import fnmatchcase

from phase23.inputs.numbers import describe_number
from phase23.inputs.schema import (
    NULL,
    Schema,
    branches,
    is_by_level,
    keys_of,
    keywords_of,
    sections_with,
)
from phase23.inputs.text import MOST_CHOICES, best_guess, fold, listing, nearest, with_meaning
from phase23.protocol.spec import Key

MISSING = "this key is missing"
MOST_SECTIONS = 3
_FROM_MEDIANS = "with exponential times, it is the control's median over this arm's"


def expected(forms: list[Schema], found: float | None = None) -> str:
    usual = (form for form in forms if form != NULL and not is_by_level(form))
    wanted = dict.fromkeys(_describe(form, found) for form in usual)
    return f"expected {', or '.join(wanted)}"


def missing(schema: Schema) -> str:
    advice = f". {schema['if_missing']}" if "if_missing" in schema else ""
    return f"{MISSING}; {expected(branches(schema))}{advice}"


def unknown_key(name: str, form: Schema, spec_schema: Schema, at: Key) -> str:
    """A key is more often in the wrong section than one that the design lacks."""
    if name.count(":") == 1 and " " not in name:
        return f"put a space after the colon, as in `{name.replace(':', ': ')}`"
    known = keys_of([form]).values()
    if "median_control" in known and "median" in fold(name) and "control" not in fold(name):
        return (
            "unknown key. Did you mean 'median_control'? For an experimental arm, give "
            f"`hazard_ratio`: {_FROM_MEDIANS}"
        )
    guess = best_guess(name, known)
    sections, here = _proper_sections(name, spec_schema), ".".join(map(str, at))
    if not guess and any(fnmatchcase(here, one.replace("NAME", "*")) for one in sections):
        return "this key does not go with the others here"
    if sections:
        places = [f"under `{section}`" if section else "at the top level" for section in sections]
        opening = f"Did you mean '{guess}'? If not, it" if guess else "It"
        return f"unknown key here. {opening} belongs {listing(places, 'or')}"
    for section in () if guess else ("trial", "parameters", "truth"):
        if other := best_guess(name, keys_of([spec_schema["properties"][section]]).values()):
            return f"unknown key. Did you mean {with_meaning(other)}, under `{section}`?"
    return f"unknown key. {nearest(name, known) if known else form.get('description', '')}"


def law_for_effect(names: Iterable[str], forms: list[Schema], key: Key) -> str | None:
    """What to give, where an experimental arm is described in the way of the control."""
    given = set(map(fold, names))
    if "experimental" not in key[:-1] or "hazard_ratio" not in keys_of(forms).keys() - given:
        return None
    if "median" in given:
        return f"give a hazard ratio, such as 0.7, in place of a median: {_FROM_MEDIANS}"
    if given & {"hazard", "survival", "shape", "cure"}:
        return "give a hazard ratio, such as 0.7: this arm's hazard over the control's"
    if "dispersion" in given:
        return "give a rate ratio, such as 0.7; every arm has the control's `dispersion`"
    if "rate" in given:
        return "give a count's rate ratio, or a binary endpoint's own rate, as a plain number"
    if "correlation" in given or {"means", "sigma"} <= given:
        return "give only `means`; every arm has the control's `sigma` and `correlation`"
    if given & {"mean", "sigma"}:
        return "give the mean as a plain number; every arm has the control's `sigma`"
    return None


def _proper_sections(name: str, spec_schema: Schema) -> list[str]:
    """The least nested sections that have this key."""
    # A scenario has the keys of `truth`, and a comparator repeats some of the design's.
    found = {
        section: section.count(".")
        for section in sections_with(name, spec_schema)
        if not section.startswith(("scenarios.NAME.", "comparators"))
    }
    least = min(found.values(), default=0)
    sections = [section for section, depth in found.items() if depth <= max(least, 1)]
    return sorted(sections, key=found.__getitem__)[:MOST_SECTIONS]


def _describe(form: Schema, found: float | None) -> str:
    if words := keywords_of(form):
        return listing(words, "or", MOST_CHOICES)
    match form.get("type"):
        case "number" | "integer":
            return describe_number(form, found)
        case "boolean":
            return "true or false"
        case "array":
            return f"a list of {len(form['prefixItems'])}" if "prefixItems" in form else "a list"
        case "object" if form.get("required"):
            return f"a mapping with {listing(form['required'])}"
        case "object" if form.get("properties"):
            return f"a mapping with keys among {listing(form['properties'], most=MOST_CHOICES)}"
        case "object":
            return "a mapping"
    return "text"
