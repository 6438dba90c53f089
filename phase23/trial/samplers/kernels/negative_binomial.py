"""The negative binomial regression of an arm and the control, by maximum likelihood.

The log of a patient's mean is the log exposure, plus the stratum's intercept, plus the terms: any
covariates, and last the arm. The variance is μ + kμ², with one dispersion k of at least 0.

With y events, the log likelihood is Σ log(1 + kj) over j < y, plus y log μ - (y + 1/k) log(1 + kμ).
The first part needs only how many patients exceed each j, and the rest is linear in y. So patients
with the same mean share one *row*.
"""

import math
from typing import NamedTuple

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Bools, Floats, Ints
from phase23.stats.elementary import exp, log
from phase23.trial.samplers.kernels.counts import by_stratum
from phase23.trial.samplers.kernels.regressions import sweep
from phase23.trial.samplers.strata import Strata

_MOST_STEPS = 100
_CONVERGED = 1e-11  # the square of a step, in standard errors
_LONGEST_STEP = 2.0  # in the log of any mean
_LAST_SEEN = 0.25  # of the exposure: a patient last seen longer ago than this has dropped out
_SERIES = 1e-3  # kμ, below which the derivatives in k lose their digits


class Exposed(NamedTuple):
    """By trial and patient, at a cut. Patients with no exposure are left out."""

    events: Floats
    exposure: Floats
    group: Ints
    covariates: Floats  # by covariate first


class _Rows(NamedTuple):
    """Those of stratum s run from `ends[s]` to `ends[s + 1]`."""

    ends: Ints
    patients: Floats
    events: Floats  # of them all
    exposure: Floats  # of each
    terms: Floats  # by term and row
    exceeding: Floats  # by j, the patients with more than j events
    mean: Floats  # of each patient, as fitted so far
    weight: Floats
    residual: Floats
    change: Floats  # in the log of the mean


@kernel
def fit_pairs(data: Exposed, strata: Strata, compared: Bools, planned: float) -> Floats:
    """The first five values of a `Fit`. `planned` is the exposure that most patients have.

    An arm with no patients leaves the fit of the control alone.
    """
    (arms, trials), size, terms = compared.shape, data.events.shape[1], len(data.covariates) + 1
    found = np.zeros((5, arms, trials))
    order, ends = np.empty(size, np.int64), np.empty(strata.number + 1, np.int64)
    counted = np.empty(size, np.bool_)
    equations, centres = np.empty((terms + 2, terms + 1)), np.empty((strata.number, terms + 1))
    for trial in range(trials):
        most = 0
        for patient in range(size):
            most = max(most, int(data.events[trial, patient]))
        rows = _room_for(size, strata.number, terms, most)
        for arm in range(arms):
            if not compared[arm, trial]:
                continue
            for patient in range(size):
                group = data.group[trial, patient]
                is_of_pair = (group == 0) | (group == arm + 1)
                counted[patient] = is_of_pair & (data.exposure[trial, patient] > 0)
            by_stratum(strata, trial, counted, order, ends)
            weight, has_maximum = _gather(data, trial, order, ends, planned, rows)
            if has_maximum:
                own = found[:, arm, trial]
                own[0], own[1], own[2] = _fit(rows, equations, centres)
                own[3] = weight
                for row in range(rows.ends[-1]):
                    own[4] += rows.patients[row] * rows.mean[row]
    return found


@kernel(reorder=True)
def group_totals(values: Floats, group: Ints, groups: int) -> Floats:
    """By group and trial."""
    totals = np.empty((groups, len(group)))
    for trial in range(len(group)):
        for each in range(groups):
            total = 0.0
            for patient in range(group.shape[1]):
                total += values[trial, patient] * (group[trial, patient] == each)
            totals[each, trial] = total
    return totals


@kernel(reorder=True)
def follow_up_sums(
    exposure: Floats,
    finished: Bools,
    entry: Floats,
    group: Ints,
    date: Floats,
    planned: float,
    excess: Floats,
) -> Floats:
    """Of each arm and the control: the information under way, the dropouts, and the time at risk.

    The first is in whole patients, given the `excess` kμ of one, and the last in whole exposures.
    In a file without dates, whoever has not finished is taken to be under way.
    """
    sums = np.empty((3, *excess.shape))
    for trial in range(len(date)):
        now, is_dated = date[trial], date[trial] < np.inf
        for arm in range(len(excess)):
            told, dropouts, at_risk, own = 0.0, 0.0, 0.0, excess[arm, trial]
            for patient in range(exposure.shape[1]):
                is_of_pair = (group[trial, patient] == 0) | (group[trial, patient] == arm + 1)
                share = exposure[trial, patient] * (1 / planned) if is_of_pair else 0.0
                start, finishes = entry[trial, patient], finished[trial, patient]
                is_over = start + planned <= now if is_dated else finishes
                told += 0.0 if is_over else share * (1 + own) / (1 + own * share)
                known = min((now - start) * (1 / planned) - _LAST_SEEN, 1.0) if is_dated else 0.0
                dropouts += (share > 0) & (share < known) & ~finishes
                at_risk += max(min(share, known), 0.0)
            sums[0, arm, trial], sums[1, arm, trial], sums[2, arm, trial] = told, dropouts, at_risk
    return sums


@kernel
def _room_for(size: int, strata: int, terms: int, most_events: int) -> _Rows:
    ends, rows = np.zeros(strata + 1, np.int64), size + 2 * strata
    data, work = np.empty((3 + terms, rows)), np.empty((4, rows))
    exceeding = np.empty(most_events + 1)
    return _Rows(
        ends, data[0], data[1], data[2], data[3:], exceeding, work[0], work[1], work[2], work[3]
    )


@kernel(borrow=True)
def _gather(
    data: Exposed, trial: int, order: Ints, ends: Ints, planned: float, rows: _Rows
) -> tuple[float, bool]:
    """Fill the rows. Give the weight, and whether the rate ratio is neither 0 nor infinite.

    A stratum with no events has a rate of 0, and says nothing of the rest.
    """
    covariates, exceeding = len(data.covariates), rows.exceeding
    for j in range(len(exceeding)):
        exceeding[j] = 0
    weight, has_arm, is_above_zero, is_finite = 0.0, False, False, False
    for stratum in range(len(ends) - 1):
        first = rows.ends[stratum]
        end = first + 2  # the first two take each group's patients who have nothing of their own
        for group in range(2):
            rows.patients[first + group] = rows.events[first + group] = 0
            rows.exposure[first + group] = planned
            for term in range(covariates + 1):
                rows.terms[term, first + group] = group * (term == covariates)
        control_events = control_time = arm_events = arm_time = 0.0
        for place in range(ends[stratum], ends[stratum + 1]):
            patient = np.uint64(order[np.uint64(place)])
            count, time = data.events[trial, patient], data.exposure[trial, patient]
            group = 1 if data.group[trial, patient] > 0 else 0
            row = np.uint64(first + group)
            if covariates or time != planned:
                row, end = np.uint64(end), end + 1
                rows.patients[row] = rows.events[row] = 0
                rows.exposure[row], rows.terms[covariates, row] = time, group
                for term in range(covariates):
                    rows.terms[term, row] = data.covariates[term, trial, patient]
            rows.patients[row] += 1
            rows.events[row] += count
            exceeding[np.uint64(np.int64(count))] += 1
            arm_events, arm_time = arm_events + group * count, arm_time + group * time
            control_events += (1 - group) * count
            control_time += (1 - group) * time
        events, exposure = control_events + arm_events, max(control_time + arm_time, 1e-300)
        for own in range(first, end):
            rows.mean[own] = rows.exposure[own] * events / exposure
        rows.ends[stratum + 1] = end if events > 0 else first
        weight += control_time * arm_time / exposure
        has_arm |= arm_time > 0
        is_above_zero |= arm_events * control_time > 0
        is_finite |= control_events * arm_time > 0
    more = 0.0
    for j in range(len(exceeding) - 1, -1, -1):
        exceeding[j], more = more, more + exceeding[j]
    return weight, is_above_zero and is_finite if has_arm else rows.ends[-1] > 0


@kernel(borrow=True, reorder=True)
def _fit(rows: _Rows, equations: Floats, centres: Floats) -> tuple[float, float, float]:
    """Newton's steps in the coefficients and in the dispersion, which are nearly orthogonal."""
    size, last, mean, change = rows.ends[-1], len(rows.terms) - 1, rows.mean, rows.change
    pairs = expected = 0.0
    for j in range(len(rows.exceeding)):
        pairs += 2 * j * rows.exceeding[j]
    for row in range(size):
        expected += rows.patients[row] * mean[row] ** 2
    effect, k, distance = 0.0, max(pairs / expected - 1, 0.0), 1.0  # k by the method of moments
    for _ in range(_MOST_STEPS):
        is_over = distance < _CONVERGED
        for row in range(size):
            patients, events, shrink = rows.patients[row], rows.events[row], 1 / (1 + k * mean[row])
            observed = (patients + k * events) * shrink
            rows.weight[row] = mean[row] * shrink * (patients if is_over else observed)
            rows.residual[row] = (events - patients * mean[row]) * shrink
        distance = _solve(rows, equations, centres)
        if is_over:
            variance = -equations[last, last]
            information = 1 / variance if variance > 0 else 0.0
            return (effect, information, k) if information > 1e-8 else (0.0, 0.0, k)
        longest = _LONGEST_STEP
        for row in range(size):
            longest = max(longest, abs(change[row]))
        for row in range(size):
            mean[row] *= exp(change[row] * (_LONGEST_STEP / longest))
        effect += equations[last, last + 1] * (_LONGEST_STEP / longest)
        score, curvature = _in_dispersion(rows, k)
        step = _dispersion_step(k, score, curvature)
        k, distance = k + step, distance + abs(step * score)
    return 0.0, 0.0, 0.0


@kernel(borrow=True, reorder=True)
def _solve(rows: _Rows, equations: Floats, centres: Floats) -> float:
    """Set `change` to Newton's step, and give its square in standard errors.

    The terms are centred within the strata, which leaves no equation for an intercept. `equations`
    starts as their information, bordered by the score, above a row of their sums of squares. It
    ends as minus the inverse, bordered by the steps.
    """
    terms, weight, residual, distance = len(rows.terms), rows.weight, rows.residual, 0.0
    for one in range(terms + 2):
        for other in range(terms + 1):
            equations[one, other] = 0
    for stratum in range(len(centres)):
        own = range(np.uint64(rows.ends[stratum]), np.uint64(rows.ends[stratum + 1]))
        total, score = 1e-300, 0.0
        for row in own:
            total, score = total + weight[row], score + residual[row]
        centres[stratum, terms], distance = score / total, distance + score * score / total
        for one in range(terms):
            weighted = scored = 0.0
            for row in own:
                weighted += weight[row] * rows.terms[one, row]
                scored += residual[row] * rows.terms[one, row]
            centres[stratum, one] = weighted / total
            equations[one, terms] += scored - score * weighted / total
            for other in range(one + 1):
                product = 0.0
                for row in own:
                    product += weight[row] * rows.terms[one, row] * rows.terms[other, row]
                equations[other, one] += product - weighted * centres[stratum, other]
                equations[terms + 1, one] += product * (other == one)
    for one in range(terms + 1):
        for other in range(one):
            equations[one, other] = equations[other, one]
    for one in range(terms):
        sweep(equations, terms + 1, one, equations[terms + 1, one])
    _set_change(rows, equations, centres)
    return float(distance - equations[terms, terms])


@kernel(borrow=True, reorder=True)
def _set_change(rows: _Rows, equations: Floats, centres: Floats) -> None:
    terms = len(rows.terms)
    for stratum in range(len(centres)):
        own = range(np.uint64(rows.ends[stratum]), np.uint64(rows.ends[stratum + 1]))
        for row in own:
            rows.change[row] = centres[stratum, terms]
        for one in range(terms):
            step, centre = equations[one, terms], centres[stratum, one]
            for row in own:
                rows.change[row] += step * (rows.terms[one, row] - centre)


@kernel(borrow=True, reorder=True)
def _in_dispersion(rows: _Rows, k: float) -> tuple[float, float]:
    """The score and the observed information."""
    score = information = 0.0
    for j in range(len(rows.exceeding)):
        share = j / (1 + k * j)
        score += rows.exceeding[j] * share
        information += rows.exceeding[j] * share * share
    for row in range(rows.ends[-1]):
        mean = rows.mean[row]
        x = k * mean
        shrink, inverse = 1 / (1 + x), 1 / max(x, _SERIES)
        gap = (log(1 + x) - x * shrink) * inverse * inverse
        slope = (shrink * shrink - 2 * gap) * inverse
        gap = gap if x > _SERIES else 1 / 2 - x * (2 / 3 - x * 3 / 4)
        slope = slope if x > _SERIES else -2 / 3 + x * 3 / 2
        squares, share = rows.patients[row] * mean * mean, mean * shrink
        score += squares * gap - rows.events[row] * share
        information -= squares * mean * slope + rows.events[row] * share * share
    return score, information


@kernel(inline=True)
def _dispersion_step(k: float, score: float, information: float) -> float:
    """Newton's, within limits: the likelihood is not concave far from its maximum."""
    step = score / information if information > 0 else math.copysign(math.inf, score)
    return min(max(step, -k if k < 1e-3 else -0.75 * k), 3 * k + 0.1)
