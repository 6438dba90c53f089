"""The statistics that follow Kaplan-Meier curves: weighted log-rank scores, and restricted means.

Each goes through the life table of an arm and the control, one stratum at a time.
"""

import numpy as np

from phase23.compiler.kernels import kernel
from phase23.stats.arrays import Floats, Ints
from phase23.trial.samplers.kernels.marks import CODE, Cut, room_to_sort, sort_marks, time_of

# The columns of a life table. Those at risk and the events have the control's, and then the arm's.
_TIME, _AT_RISK, _EVENTS = 0, 1, 3
_SAME_TIME = 1 - 1e-12  # a mark keeps only so many digits


@kernel
def weighted_scores(cut: Cut, powers: Floats, until: float, margin: float) -> tuple[Floats, Floats]:
    """By arm and trial: a score against the hazard ratio `margin` for each weight, and their
    covariance. A score is of the expected less the observed events on the arm.

    A row of `powers` gives the weight S^ρ (1 - S)^γ. S is the pair's Kaplan-Meier estimate just
    before the event, and falls no further after the time `until`.
    """
    (trials, size), arms, weights = cut.patients.entry.shape, len(cut.compared), len(powers)
    scores = np.zeros((arms, trials, weights))
    covariance = np.zeros((arms, trials, weights, weights))
    sorting, table, terms = room_to_sort(cut), np.empty((5, size + 1)), np.empty((3, size))
    by_time = np.empty((weights, size))
    for trial in range(trials):
        if not sort_marks(cut, trial, sorting):
            continue
        for arm in range(arms):
            for stratum in range(cut.strata.number if cut.compared[arm, trial] else 0):
                marks = sorting.marks[sorting.ends[stratum] : sorting.ends[stratum + 1]]
                rows = _life_table(marks, arm + 1, table)
                _log_rank_terms(table, rows, until, margin, terms)
                for one in range(weights):
                    _weigh(terms[0, :rows], powers[one, 0], powers[one, 1], by_time[one])
                _add_up(by_time, terms, rows, scores[arm, trial], covariance[arm, trial])
    return scores, covariance


@kernel(borrow=True)
def _life_table(marks: Ints, group: int, table: Floats) -> int:
    """A row for each time at which the pair has an event, the latest first. Gives their number."""
    row = np.uint64(0)
    controls = treated = control_events = treated_events = 0
    for index in range(len(marks)):
        code = marks[index] & CODE
        controls += code < 2
        treated += code >> 1 == group
        control_events += code == 1
        treated_events += code == 2 * group + 1
        if index + 1 < len(marks) and marks[index] ^ marks[index + 1] <= CODE:
            continue
        table[_TIME, row] = time_of(marks[index])
        table[_AT_RISK, row], table[_AT_RISK + 1, row] = controls, treated
        table[_EVENTS, row], table[_EVENTS + 1, row] = control_events, treated_events
        row += np.uint64(control_events + treated_events > 0)
        control_events = treated_events = 0
    return int(np.int64(row))


@kernel(borrow=True)
def _log_rank_terms(table: Floats, rows: int, until: float, margin: float, terms: Floats) -> None:
    """For each row: the survival that weights it, its score, and the variance of that."""
    survival = 1.0
    for row in range(rows - 1, -1, -1):
        controls, treated = table[_AT_RISK, row], table[_AT_RISK + 1, row]
        at_risk, events = controls + treated, table[_EVENTS, row] + table[_EVENTS + 1, row]
        share = margin * treated / (margin * treated + controls)
        variance = events * share * (1 - share)
        if events > 1 and margin == 1:
            variance *= (at_risk - events) / (at_risk - 1)
        terms[0, row], terms[2, row] = survival, variance
        terms[1, row] = events * share - table[_EVENTS + 1, row]
        if table[_TIME, row] * _SAME_TIME <= until:
            survival *= 1 - events / at_risk


@kernel(borrow=True)
def _weigh(survival: Floats, rho: float, gamma: float, weights: Floats) -> None:
    for row in range(len(survival)):
        weights[row] = _power(survival[row], rho) * _power(1 - survival[row], gamma)


@kernel(borrow=True, inline=True)
def _power(base: float, exponent: float) -> float:
    """The usual exponents are far quicker by themselves."""
    if exponent == 0:
        return 1.0
    if exponent == 1:
        return base
    return 1 / base if exponent == -1 else base**exponent


@kernel(borrow=True, reorder=True)
def _add_up(weights: Floats, terms: Floats, rows: int, scores: Floats, covariance: Floats) -> None:
    for one in range(len(weights)):
        score = 0.0
        for row in range(rows):
            score += weights[one, row] * terms[1, row]
        scores[one] += score
        for other in range(len(weights)):
            total = 0.0
            for row in range(rows):
                total += weights[one, row] * weights[other, row] * terms[2, row]
            covariance[one, other] += total


@kernel
def restricted_means(cut: Cut, horizon: float) -> Floats:
    """By arm and trial: the control's and the arm's restricted mean, Greenwood's variance of their
    difference, the patients, and the horizon as it has fallen back.

    Strata are weighted by the pair's patients. One that lacks either group is left out.
    """
    (trials, size), arms = cut.patients.entry.shape, len(cut.compared)
    found = np.zeros((5, arms, trials))
    sorting, table = room_to_sort(cut), np.empty((5, size + 1))
    for trial in range(trials):
        if not sort_marks(cut, trial, sorting):
            continue
        marks, ends = sorting.marks, sorting.ends
        for arm in range(arms):
            if not cut.compared[arm, trial]:
                continue
            longest = min(_longest(marks, ends, 0), _longest(marks, ends, arm + 1))
            end = longest if longest < horizon * _SAME_TIME else horizon
            control = treated = variance = patients = 0.0
            for stratum in range(cut.strata.number):
                own = marks[ends[stratum] : ends[stratum + 1]]
                rows, weight = _life_table(own, arm + 1, table), _pair_size(own, arm + 1)
                on_control, on_arm = _area(table, rows, 0, end), _area(table, rows, 1, end)
                control += weight * on_control[0]
                treated += weight * on_arm[0]
                variance += weight**2 * (on_control[1] + on_arm[1])
                patients += weight
            total = max(patients, 1)
            found[0, arm, trial], found[1, arm, trial] = control / total, treated / total
            found[2, arm, trial] = variance / total**2
            found[3, arm, trial], found[4, arm, trial] = patients, end
    return found


@kernel(borrow=True)
def _longest(marks: Ints, ends: Ints, group: int) -> float:
    """A group's follow-up in any stratum, censored or not."""
    longest = 0.0
    for stratum in range(len(ends) - 1):
        for index in range(ends[stratum], ends[stratum + 1]):
            if (marks[index] & CODE) >> 1 == group:
                longest = max(longest, time_of(marks[index]))
                break
    return longest


@kernel(borrow=True)
def _pair_size(marks: Ints, group: int) -> int:
    """0 unless both groups have patients."""
    controls = treated = 0
    for index in range(len(marks)):
        controls += (marks[index] & CODE) < 2
        treated += (marks[index] & CODE) >> 1 == group
    return controls + treated if controls and treated else 0


@kernel(borrow=True)
def _area(table: Floats, rows: int, side: int, horizon: float) -> tuple[float, float]:
    """Under one group's curve, with its variance.

    The variance is Σ A² d / (n (n - d)), where A is the area after each time. Both are summed from
    the horizon back, on a curve that starts at 1 at the time that has been reached.
    """
    area = variance = 0.0
    reached = horizon
    for row in range(rows):
        time, events = table[_TIME, row], table[_EVENTS + side, row]
        if time >= horizon:
            continue
        at_risk = max(table[_AT_RISK + side, row], 1)
        dying = events / at_risk
        surviving, area = 1 - dying, area + reached - time
        variance = surviving * (surviving * variance + area**2 * dying / at_risk)
        area, reached = surviving * area, time
    return area + reached, variance
