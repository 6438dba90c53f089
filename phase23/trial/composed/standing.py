"""Where a real trial stands: its statistics at every look so far, their bounds, and the rules."""

import math
from collections.abc import Iterator

import numpy as np

from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, TrialData
from phase23.stats.arrays import Floats
from phase23.trial.composed.planned_test import PlannedTest
from phase23.trial.composed.position import PresentLook, progress, with_choice
from phase23.trial.composed.simulation import verdicts
from phase23.trial.familywise import Levels
from phase23.trial.hypotheses import has_outcomes, open_hypotheses
from phase23.trial.looks import review
from phase23.trial.real_data import OFF_PLAN, surprising_sd
from phase23.trial.rules import Select

_FOLLOWED = 0.8  # the share of the dropped arms' outcomes below which their follow-up is in doubt


class Standing:
    def __init__(self, position: PresentLook, data: TrialData, options: AnalysisOptions) -> None:
        self.position, self.data, self.options = position, data, options
        self.plan, self.look, self.now = plan, look, now = (
            position.plan,
            position.look,
            position.now,
        )
        self.names = position.history.names
        # By look: what was known, or None if it was skipped or cannot be rebuilt.
        self.held = [past.before if past.was_seen else None for past in position.history.looks]
        self.held.append(now)

        self.monitoring = [test.as_held(now) for test in plan.tests]
        self.levels = [self._levels(test) for test in plan.tests]
        self.statistics = np.full((len(plan.tests), len(plan.looks), plan.hypotheses, 1), -np.inf)
        for by_look, test in zip(self.statistics, plan.tests, strict=True):
            for index, snapshot in enumerate(self.held):
                if snapshot:
                    by_look[index] = test.test.statistic(snapshot)

        rejected, is_over = verdicts(plan, self.statistics, self.levels)
        self.ended_at = min([*np.flatnonzero(is_over[:, 0]).tolist(), look])
        self.rejected = rejected[:, self.ended_at, :, 0]  # by endpoint and hypothesis
        self.is_over = bool(is_over[self.ended_at, 0]) or look == len(plan.looks) - 1
        rules = () if self.is_over else with_choice(plan, look, options.selected).rules
        if rules and options.replay is None:
            self._refuse_rules_without_data()
        self.after, actions = review(now, rules)
        if options.selected and rules and plan.looks[look].select and not self.after.arms.any():
            raise InputError(
                f"--selected {self.names[options.selected - 1]}: this arm has been dropped or "
                f"confirmed, or fails the binding `require` of look `{plan.names[look]}`."
            )
        counts = (one.last_count.item() for one in actions if one.last_count is not None)
        self.last_count: int = max(counts, default=0)  # if a rule has changed it

    def _levels(self, test: PlannedTest) -> Levels:
        """Each earlier look keeps the bound that it had."""
        levels = Levels(*(one.copy() for one in test.real_levels(self.now)))
        for look, then in enumerate(self.held[:-1]):
            if then and test.monitoring.arms > 1:
                for bounds, earlier in zip(levels, test.real_levels(then), strict=True):
                    bounds[look] = earlier[look]
        return levels

    def _refuse_rules_without_data(self) -> None:
        look = self.plan.looks[self.look]
        read = [one.endpoint.name for one in look.conditions]
        if isinstance(look.select, Select) and not self.options.selected:
            read += look.select.endpoints
        for name in read:
            if (lacking := (open_hypotheses(self.now) & ~has_outcomes(self.now, name))[:, 0]).any():
                raise InputError(
                    f"Look `{self.plan.names[self.look]}` judges {name}, but {self.data.source} "
                    f"has no data on it for {self.position.history.listed(lacking)}. Fill those "
                    "in, or hold the look when they are known."
                )

    def bounds(self, endpoint: int) -> Floats:
        """Those that it faces now: raised, once the other endpoint has passed its alpha on."""
        is_passed = len(self.levels) > 1 and self.rejected[1 - endpoint].any()
        return self.levels[endpoint].raised if is_passed else self.levels[endpoint].own

    def crossings(self, endpoint: int) -> dict[int, int]:
        """For each hypothesis that is rejected, the look at which it first reached its bound."""
        first = (self.statistics[endpoint, ..., 0] >= self.bounds(endpoint)[:, None]).argmax(axis=0)
        rejected = np.flatnonzero(self.rejected[endpoint]).tolist()
        return {place: int(first[place]) for place in rejected}

    def warnings(self) -> Iterator[str]:
        yield from self.position.history.warnings
        yield from self._of_earlier_looks()
        yield from self._of_counts()
        yield from self._of_selection()
        for test in self.plan.tests:
            yield from self._of_outcomes(test)

    def _of_outcomes(self, test: PlannedTest) -> Iterator[str]:
        name, sigma, now = test.endpoint.name, test.endpoint.sigma, self.now
        is_normal = test.endpoint.kind == "normal"
        sd = surprising_sd(now.compare(name), sigma) if sigma and is_normal else None
        if sd is not None:
            yield (
                f"The standard deviation of {name} is {sd:.4g}, but the test takes it to be "
                f"{sigma:g}. Correct `sigma`, or leave it out to have it estimated."
            )
        is_needed = self.plan.combines and self.plan.followed and test.cohorts
        if is_needed and self.look in test.monitoring.tested and not test.endpoint.is_survival:
            enrolled, known = (
                counts[1:][~now.arms].sum() for counts in (now.enrolled, now.outcomes(name))
            )
            if known < _FOLLOWED * enrolled:
                yield (
                    f"Only {known} of the {enrolled} patients on dropped arms have an outcome on "
                    f"{name}. If they were not followed up, the test needs `dropped: ignored`."
                )

    def _of_earlier_looks(self) -> Iterator[str]:
        plan, pasts = self.plan, self.position.history.looks
        for index, test in enumerate(plan.tests if self.options.previous is None else ()):
            for crossed in sorted(set(self.crossings(index).values()) - {self.look}):
                yield (
                    f"The result on {test.endpoint.name} rests on look `{plan.names[crossed]}`, "
                    "rebuilt from the file at its planned count. If it was held at another, or not "
                    "at all, say so with --previous."
                )
        if self.ended_at < self.look:
            yield (
                f"The trial should have ended at look `{plan.names[self.ended_at]}`. For that "
                f"look's analysis with the data that came later, pass --look {self.ended_at + 1}."
            )
        for past, look, name in zip(pasts, plan.looks, plan.names, strict=False):
            if past.was_stop and not look.otherwise and past.after.arms.any():
                yield (
                    f"At look `{name}` the rules said to stop for futility, but the trial went on."
                )

    def _of_counts(self) -> Iterator[str]:
        plan, timing, history = self.plan, self.position.timing, self.position.history
        seen, planned = progress(timing, self.now, self.data), timing.time or float(timing.count)
        if abs(seen - planned) > OFF_PLAN * planned:
            name = plan.names[self.look]
            yield f"Look `{name}` was planned at {planned:g}, and the data stand at {seen:.4g}."
        bound = plan.tests[0].bounds[self.look]
        if seen > (1 + OFF_PLAN) * planned and history.order == "dates" and bound < math.inf:
            statistic = plan.tests[0].test.statistic(history.at(history.date_of(timing))).max()
            yield (
                "The analysis includes the overrun. At the planned count, the largest statistic "
                f"was {statistic:.3f}, against the bound {bound:.3f}."
            )
        for test, monitoring, levels in zip(plan.tests, self.monitoring, self.levels, strict=True):
            if test.alpha and not (plan.combines or test.adapts_bounds):
                size, meant = test.spent_under(monitoring, levels.own).sum(), test.spent.sum()
                if size > 1.005 * meant:
                    yield f"At these counts the bounds have a size of {size:.4g}, not {meant:.4g}."
            if test.waits_at(self.look) and test.first_date(self.now).item() == math.inf:
                yield "The follow-up of stage 1 is not complete, as the planned test needs it."

    def _of_selection(self) -> Iterator[str]:
        select, chosen = self.plan.looks[self.look].select, self.options.selected
        if self.is_over or not select:
            return
        rules = list(self.plan.look(self.look).rules)
        left = review(self.now, rules[: rules.index(select)])[0]
        kept = review(left, [select])[0].arms
        ties = select.ties(left) if isinstance(select, Select) else np.zeros_like(kept)
        if chosen and not ((kept | ties)[chosen - 1, 0] and kept.sum() == 1):
            yield "--selected overrules the selection rule."
        elif ties.any() and not chosen:
            yield (
                "Arms tie at the selection, and the one that got a patient first is taken. If lots "
                "are drawn another way, give the result with --selected."
            )
