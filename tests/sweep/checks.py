"""The checks that every design gets, and the loop over specs."""

import math
import tempfile
import traceback
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

from phase23.protocol.fields import DAYS_IN
from tests.sweep.case import Case
from tests.sweep.gaps import Gap

FIRST_DAY = date(2023, 11, 20)  # most trials then pass a leap day
MOMENTS = ("--at", "--expanded-at")
LONGEST_DAYS = 25_000  # beyond which a trial's dates would not be credible


class Swept(NamedTuple):
    specs: int
    warned: int  # specs whose exact values, by the design's own word, do not apply
    gaps: list[Gap]


def tuned_and_reference(case):
    if "reference" in case.design.methods and case.settings.reference_trials:
        case.compare(case.tuned, case.summaries(case.design, "reference"))


def tuned_and_exact(case):
    design, truths = case.design, case.design.spec.scenarios
    fitting = {
        name: summary
        for name, summary in case.exact.items()
        if not design.exact_misfit(truths[name])
    }
    case.warned = len(fitting) < len(case.exact)
    if design.theory:
        case.check = "tuned and theory"
    case.compare(case.tuned, fitting, allowed=case.settings.theory_error if design.theory else 0)


def analyze(case):
    for trial in case.saved:
        case.same(f"{trial.name}: decision", trial.decision, case.analyze(trial)["decision"])


def order_of_rows(case):
    """Without `entry`, the order of the rows is the order of entry, and may matter."""
    for trial in case.saved[:1]:
        entries = [row.get("entry") for row in trial.rows]
        if len(set(entries)) == len(entries) and "--replay" not in trial.options:
            rows = [trial.rows[index] for index in case.rng.permutation(len(trial.rows))]
            shuffled = case.analyze(trial._replace(rows=rows))
            case.same_findings(trial.name, case.analyze(trial), shuffled)


def dates_against_days(case):
    unit = case.design.spec.time_unit
    for trial in case.saved[-1:]:
        if unit and "entry" in trial.rows[0]:
            columns = case.design.layout().columns
            times = [one.name for one in columns if one.kind == "time" and one.name != "entry"]
            days = _in_whole_days(trial, times, DAYS_IN[unit])
            ends = (
                row["entry"] + (row.get(name) or 0) for row in days.rows for name in [*times, ""]
            )
            if max(ends) < LONGEST_DAYS:
                moments = {
                    flag: f"{days.options[flag]} days" for flag in MOMENTS if flag in days.options
                }
                numbers = days._replace(options=days.options | moments | {"--time-unit": "days"})
                dated = case.analyze(_dated(days, times))
                case.same_findings(trial.name, case.analyze(numbers), dated)


def _in_whole_days(trial, times, days_per_unit):
    """From the first entry. Entries are rounded down and moments up, so that none is left out."""
    start = min(float(row["entry"]) for row in trial.rows)
    rows = [
        row
        | {"entry": math.floor((float(row["entry"]) - start) * days_per_unit)}
        | {name: math.ceil(float(row[name]) * days_per_unit) for name in times if row.get(name)}
        for row in trial.rows
    ]
    options = {
        flag: math.ceil((float(value) - start) * days_per_unit) + 1 if flag in MOMENTS else value
        for flag, value in trial.options.items()
    }
    return trial._replace(rows=rows, options=options)


def _dated(trial, times):
    def day(count):
        return (FIRST_DAY + timedelta(days=count)).isoformat()

    rows = [
        row
        | {"entry": day(row["entry"])}
        | {name: day(row["entry"] + row[name]) for name in times if row.get(name, "") != ""}
        for row in trial.rows
    ]
    options = {flag: day(one) if flag in MOMENTS else one for flag, one in trial.options.items()}
    return trial._replace(rows=rows, options=options)


COMMON = (tuned_and_reference, tuned_and_exact, analyze, order_of_rows, dates_against_days)


def sweep(settings, numbers):
    gaps, warned = [], 0
    for number in numbers:
        with tempfile.TemporaryDirectory() as folder:
            try:
                case = Case(settings, number, Path(folder))
            except Exception as error:
                gaps.append(_crash("a valid spec", number, error))
                continue
            for check in (*COMMON, *settings.invariances):
                case.check = check.__name__.replace("_", " ")
                try:
                    check(case)
                except Exception as error:
                    gaps.append(_crash(case.check, number, error))
            gaps += case.gaps
            warned += case.warned
    return Swept(len(numbers), warned, gaps)


def _crash(check, number, error):
    """One spec that breaks must not hide what the others show."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{Path(place.filename).name}:{place.lineno}"
    return Gap(check, number, where, f"{type(error).__name__}: {error}", "an answer", math.inf)
