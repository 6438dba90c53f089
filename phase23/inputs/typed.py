"""From a plain document to a design, with whatever stands in the way as problems."""

import re
from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from phase23.designs.registry import design_class
from phase23.errors import InputError
from phase23.inputs.expected import MISSING
from phase23.inputs.scenarios import Document
from phase23.inputs.text import nearest, same_name
from phase23.protocol.design import (
    GLOSSARY,
    RATES,
    AnyDesign,
    quantile_metrics,
    unnumbered,
)
from phase23.protocol.spec import LEAST_FAVORABLE, Key, Problem

# Errors of shape. The schema has reported these in better words, and in the right form of a union.
_SHAPE = re.compile(r".*_type|.*_parsing|union_tag.*|literal_error|extra_forbidden|too_.*")


def build(
    document: Document, sound: bool = True, kind: type[AnyDesign] | None = None
) -> AnyDesign | list[Problem]:
    """A document is `sound` if all its values could be read. Only then are they compared."""
    kind = kind or design_class(document["design"])
    context = {"time_unit": document.get("time_unit")}
    try:
        design = kind(kind.spec_model.model_validate(document, context=context))
        return list(design.problems() if sound else ()) or design
    except ValidationError as error:
        details = error.errors(include_url=False)
        telling = [one for one in details if _tells_more(one, document)]
        # In a sound document, an error of shape lies in a list that the search has filled in.
        return [_problem(one, document) for one in telling or (details[:1] if sound else [])]
    except InputError as error:
        return [Problem((), str(error))]


def _tells_more(error: ErrorDetails, document: Document) -> bool:
    if error["type"] == "missing":
        return _key(error, document) == error["loc"]
    return not _SHAPE.fullmatch(error["type"])


def _problem(error: ErrorDetails, document: Document) -> Problem:
    message = error["msg"].removeprefix("Value error, ")
    message = re.sub(r"^Input should be (greater|less)", r"expected a value \1", message)
    if error["type"] == "missing" or (error["input"] is None and error["type"].endswith("_type")):
        message = MISSING
    elif error["type"] == "too_short":
        least, given = error["ctx"]["min_length"], error["ctx"]["actual_length"]
        message = f"expected at least {least} items, but the spec and its search give {given}"
    return Problem(_key(error, document), message)


def _key(error: ErrorDetails, document: Document) -> Key:
    """pydantic's location, without the names that it gives to the forms of a union."""
    key: list[str | int] = []
    value: Any = document
    for step in error["loc"]:
        in_list = isinstance(value, list) and isinstance(step, int) and step < len(value)
        if in_list or (isinstance(value, dict) and step in value):
            key.append(step)
            value = value[step]
    if error["type"] == "missing":
        key.append(error["loc"][-1])
    return tuple(key)


def metric_uses(document: Document) -> Iterator[tuple[Key, Document]]:
    """The constraints and objectives that name a metric."""
    calibration = document.get("calibration") or {}
    uses: dict[Key, Any] = dict(
        [(("constraints", at), one) for at, one in enumerate(document.get("constraints") or [])]
        + [(("calibration", sense), calibration.get(sense)) for sense in ("minimize", "maximize")]
    )
    return ((key, use) for key, use in uses.items() if use and use.get("metric"))


def check_metrics(document: Document, design: AnyDesign | None) -> Iterator[Problem]:
    """Without a design, a metric can still be checked against the glossary."""
    glossary = [*GLOSSARY, *design_class(document["design"]).glossary]
    metrics = design.metrics() if design else glossary
    known = [*metrics, *quantile_metrics(metrics)]
    uses = list(metric_uses(document))
    for key, use in uses:
        metric = use["metric"]
        pattern = metric if design else unnumbered(metric)
        if not (same_name(metric, known) or same_name(pattern, known)):
            yield Problem((*key, "metric"), f"unknown metric. {nearest(metric, known)}")
        for side in ("min", "max"):
            if RATES.fullmatch(metric) and not 0 <= (use.get(side) or 0) <= 1:
                yield Problem((*key, side), "expected a probability, such as 0.05 or 5%")
        powered = any(other["metric"] == "power" and "min" in other for _, other in uses)
        if LEAST_FAVORABLE in (use.get("weights") or {}) and not powered:
            message = "this needs a constraint with a `min` on `power`"
            yield Problem((*key, "weights", LEAST_FAVORABLE), message)
