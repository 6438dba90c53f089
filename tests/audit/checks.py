"""What each drawn trial is held to. A check yields its findings."""

import math
import random
from typing import NamedTuple

import numpy as np

from tests.audit import analyses, truths
from tests.audit.case import Case
from tests.audit.changes import MODERATE
from tests.audit.power import Interim, going_on

ERROR_ALPHA = 0.1  # a share of it is seen with a quarter of the trials that 0.025 would take
ALPHA = 0.025
ERROR_EXCESS = 1.05
MOST_MISSES = 0.06  # of a 95% interval
POWER_GAP = 0.05
_AMPLE = 50_000  # trials: beyond these, only a value above its limit is simulated again


class Effort(NamedTuple):
    """A value is simulated again, on more and fresh trials, until it is clear of its limit."""

    trials: tuple[int, ...]
    clearance: float  # in standard errors; below 0, only a value well beyond its limit goes on
    saved: int  # trials of each scenario for `analyze`

    def settle(self, measure, limit):
        """`measure` takes a number of trials, and gives a value with its standard error."""
        for trials in self.trials:
            value, se = measure(trials)
            is_beyond = trials > self.trials[0] and value - 5 * se > limit
            is_within = value + self.clearance * se <= limit
            if is_beyond or is_within or (trials >= _AMPLE and value <= limit):
                break
        return Measured(value, se, trials, value + min(self.clearance, 0) * se <= limit)


WHOLE = Effort((400, 2_000, 10_000, 50_000, 250_000), 2, saved=2)
QUICK = Effort((400, 2_000, 10_000), -1.5, saved=1)


class Measured(NamedTuple):
    value: float
    se: float = 0
    trials: int = 0
    holds: bool = True


class Finding(NamedTuple):
    kind: str
    where: str
    measured: Measured


def error(choices, seed, effort):
    """The familywise error, with non-binding rules obeyed and ignored."""
    case = Case(choices, ERROR_ALPHA, truths.partial_nulls)
    usual = case.level("global null")
    for place, (name, pattern) in enumerate(case.patterns.items()):
        level = case.level(name) if name == "full population null" else usual
        # Each true null's own rate counts too, in case the product takes it for a false one.
        keys = ["familywise_error"]
        keys += [f"reject_{one}" for one in truths.null_hypotheses(case.draft, pattern)]

        def measure(trials, name=name, keys=keys, place=place):
            metrics = case.simulate(name, trials, seed + trials + place).scenarios[name].metrics
            ignoring = [metrics.get(f"{key}_nonbinding", metrics[key]) for key in keys]
            worst = max(one.value for one in (*ignoring, metrics["familywise_error"]))
            return worst / ERROR_ALPHA, _se(max(worst, ERROR_ALPHA), trials) / ERROR_ALPHA

        if level is None:
            trials = effort.trials[0]
            yield Finding("unclaimed error", name, Measured(*measure(trials), trials))
        else:
            limit = ERROR_EXCESS * min(level / ERROR_ALPHA, 1)
            yield Finding("error", name, effort.settle(measure, limit))


def coverage(choices, seed, effort):
    case = Case(choices, ALPHA, truths.alternatives)
    name = random.Random(seed).choice(list(case.patterns))

    def measure(trials):
        covered = case.simulate(name, trials, seed + trials).scenarios[name].metrics["coverage"]
        return 1 - covered.value, max(covered.se, _se(MOST_MISSES, trials))

    yield Finding("misses", name, effort.settle(measure, MOST_MISSES))


_NOT_CONTINUED = ("visits", "adjust", "review", "weights", "counts")


def conditional_power(choices, seed, effort):
    """At the look, among several saved trials, whose stated value is nearest to a half."""
    case, rng = Case(choices, ALPHA, _hopeful), np.random.default_rng(seed)
    if any(choices[feature] != "none" for feature in _NOT_CONTINUED):
        return  # The continuations know none of these. The validation has other checks for them.
    if choices["ranks"] != "none" or choices["rates"] != "none":
        return  # Nor these, which designs/test_ordinal.py checks.
    if any(choices[feature] != "none" for feature in ("rest", "lag", "new ratio")):
        return  # Nor these, which designs/test_enrolment.py checks.
    effort = effort._replace(trials=(600, 2_400, 9_600))
    nearest = {}
    for interim in _interims(case, case.saved(3 * effort.saved, seed)):
        for kind, hypothesis, stated, benefit in _stated_powers(interim):
            if kind not in nearest or abs(stated - 0.5) < abs(nearest[kind][0] - 0.5):
                nearest[kind] = stated, interim, hypothesis, benefit
    for kind, (stated, interim, hypothesis, benefit) in nearest.items():
        seen = []

        def measure(trials, of=(stated, interim, hypothesis, benefit), seen=seen):
            stated, interim, hypothesis, benefit = of
            batches = [
                interim.rejections(hypothesis, 600, rng, benefit) for _ in range(trials // 600)
            ]
            seen.append(np.mean(batches))
            return abs(seen[-1] - stated), _se(seen[-1], trials)

        measured = effort.settle(measure, POWER_GAP)
        look = case.draft.looks[interim.look]
        yield Finding(kind, f"look `{look}`: {stated:.3f} for {seen[-1]:.3f}", measured)


def analysis(choices, seed, effort):
    case, rng = Case(choices, ALPHA, _mixed), np.random.default_rng(seed)
    for number, trial in enumerate(case.saved(effort.saved, seed), 1):
        for kind, look, difference in analyses.differences(case, trial, rng):
            where = f"saved trial {number}, look {look}: {difference}"
            yield Finding(kind, where, Measured(bool(difference), holds=not difference))


CHECKS = {check.__name__: check for check in (error, coverage, conditional_power, analysis)}


def _se(rate, trials):
    return math.sqrt(rate * (1 - rate) / trials)


def _hopeful(draft):
    return {"moderate": truths.alternatives(draft)["moderate"]}


def _mixed(draft):
    """In these, trials end in every way."""
    return _hopeful(draft) | dict(list(truths.partial_nulls(draft).items())[-1:])


def _interims(case, trials):
    for trial in trials:
        last_count = None
        for look, row in enumerate(trial.looks[:-1]):
            if row["Decision"] in analyses.GOES_ON and look >= case.draft.looks.index("choice"):
                patients, options = trial.at(look + 1)
                found = case.analyze(patients, look=look + 1, **options)
                last_count = found.statistics.get("last_count") or last_count
                interim = Interim(case, trial, look, found, last_count)
                is_as_saved = [one - 1 for one in found.statistics["selected"]] == going_on(row)
                # The continuations go straight to the last look. The cumulative test's conditional
                # power counts the bounds on the way.
                draft = case.draft
                between = set(draft.looks[look + 1 : -1])
                bounded = between if "futility" in draft.test else between & set(draft.bounded)
                is_straight = not bounded or draft.test["method"] == "combination"
                if is_as_saved and is_straight and look >= interim.adaptation:
                    yield interim


def _stated_powers(interim):
    """Each open hypothesis's; and the power that a raised count is said to give the leader."""
    statistics = interim.analysis.statistics
    for hypothesis in interim.open:
        yield "conditional power", hypothesis, statistics["conditional_power"][hypothesis], None
    rule = interim.planned[interim.look].get("resize")
    if rule and 0 < (statistics["last_count"] or 0) < rule["most"]:
        leader = max(interim.open, key=lambda one: statistics["z"][one])
        yield "resized power", leader, rule["power"], MODERATE if "effect" in rule else None
