"""The search on simulated trials. It ends in a ladder of designs for fresh trials to judge."""

from dataclasses import replace

from scipy.special import ndtri

from phase23.evaluation.judgement import Examination, Points
from phase23.evaluation.space import Values, first_valid, key_of
from phase23.evaluation.theory_check import usual_trials
from phase23.protocol.goal import Goal
from phase23.results.result import Candidate, MonteCarloCost, Price
from phase23.search import race
from phase23.search.aim import Aim, Effort, Target
from phase23.search.bench import Bench
from phase23.search.demands import Demands
from phase23.search.effort import confirming_trials, least_effort
from phase23.search.local import LocalSearch
from phase23.search.patterns import WIDEST
from phase23.search.prices import prices_by_model
from phase23.search.proposal import Proposal, Search
from phase23.search.scoring import Reading, Scorer

# Trials are given as shares of the confirmation's.
REFINING_SHARES = (0.08, 0.16, 0.24)
LAST_SHARE, CHECKING_SHARE = 0.3, 0.05
FIRST_GUESS = 500_000  # trials of the confirmation, until a model says how many it needs
SCAN_SHARE = 0.1  # of a region's trials, for each scenario's worth of its scan
FAILURES_TO_SUSPECT_TEETH = 2  # in sizes for which the design expects none
MOST_REPEATS = 3  # of a step that does not end where it began
CAUTION = 0.5  # standard errors of the model, where the last choice is made
SMALL_MOVE = 0.2  # of a box's half-width, over which the model is trusted without more trials
# In standard errors of the confirmation, beyond those of its confidence bound:
SAFETY = 1.6  # the margin for which the sizes are chosen
RUNGS = (5, 3.5, 2.4, SAFETY, 1, 0.5, 0, -0.5, -1, -1.6)  # from safe to tight
CLOSE = 0.02  # to a limit's margin, on the scale of the model
MOST_TO_VOUCH = 20  # times the trials that a spec states
MORE_TRIALS = 4  # times as many, of which the result says what they would save


class SimulatedSearch(Search):
    def __init__(self, bench: Bench, demands: Demands, label: str, fewest: int) -> None:
        """`fewest` are the trials of each scenario, unless the run is to choose them."""
        self.bench, self.fewest = bench, fewest
        self.simulation = bench.design.spec.simulation
        self._failures, self._was_promising = 0, False
        self.most = bench.design.most_trials()
        guess = 0 if self.simulation.states_trials else min(FIRST_GUESS, self.most)
        self.local = LocalSearch(bench, demands, self._effort(demands, fewest, guess), 0, label)

    def run(self, confidence: float | None) -> Proposal:
        local = self.local
        local.errors = _errors(confidence)
        self._locate()
        self._hold_worst_points()
        for share in REFINING_SHARES:
            if share == REFINING_SHARES[-1]:
                self._hold_worst_points()
            self._refine(share)
        if local.target.model.has_teeth and self.promising:
            self._raise_effort(race.race(local))
        return self._settle(LAST_SHARE)

    def learn(self, readings: list[Reading], points: Points, confidence: float | None) -> Proposal:
        """The trials of a failed confirmation join the model, and the next has twice as many."""
        local, before = self.local, self.local.demands
        local.add(readings)
        local.errors, local.effort = _errors(confidence), local.effort.times(2)
        self._hold(points)
        if local.demands != before:
            self._refine(REFINING_SHARES[0])
        local.refit()
        if local.is_moving():
            local.move()
            self._refine(REFINING_SHARES[0])
        self._failures += 1
        if self._failures == FAILURES_TO_SUSPECT_TEETH:
            local.toothed = [
                one.name for one in local.whole.only(local.sizes).axes if one.extent.step
            ]
            local.refit()
        if self._failures >= FAILURES_TO_SUSPECT_TEETH and local.target.model.has_teeth:
            race.race(local)
        return self._settle(CHECKING_SHARE)

    # The steps

    def _locate(self) -> None:
        """Before it takes the limits to be out of reach, it looks once more, and closer."""
        local, start = self.local, first_valid(self.bench.problem)
        local.explore(start)
        if not self.promising:
            first = local.centre, local.box, local.without_margins().shortfall
            local.explore(start, thoroughness=2)
            if local.without_margins().shortfall > first[-1]:
                local.centre, local.box, _ = first
                local.refit()
        self._was_promising = self.promising
        self._choose_effort()

    def _refine(self, share: float) -> None:
        for _ in range(MOST_REPEATS):
            self.local.survey("refine", share)
            is_moving = self.local.is_moving()
            self._choose_effort()
            self.local.move()
            if not is_moving:
                break

    def _settle(self, share: float) -> Proposal:
        """Trials at the very sizes chosen. Where those move the aim, it is measured again."""
        local = self.local
        target, aim = self._best()
        for _ in range(MOST_REPEATS):
            local.aim, tooth = aim, target.model.tooth_of(aim.values)
            local.move()
            local.survey("settle", share, held=local.sizes)
            target, aim = self._best()
            moves = target.model.offsets(aim.values | self._cutoffs_of(local.centre))
            if target.model.tooth_of(aim.values) == tooth or not target.model.has_teeth:
                if abs(moves).max() <= SMALL_MOVE:
                    break
                share = CHECKING_SHARE
        if self._failures:  # the model has been wrong, so sizes that were measured come first
            measured = target.best({name: local.centre[name] for name in local.sizes})
            aim = measured if measured.is_feasible else aim
        local.target, local.aim = target, aim
        trials = confirming_trials(target, aim)
        return Proposal(self._ladder(replace(target, effort=Effort(trials)), aim), trials)

    def _best(self) -> tuple[Target, Aim]:
        """The limits may be out of reach only in a narrow box. If they really are, the nearest
        design has no use for margins."""
        local = self.local
        if self._was_promising and not self.promising:
            local.box = local.whole.around(local.centre, WIDEST)
            local.locate()
        if not self.promising:
            local.target = replace(local.target, errors=0, effort=Effort(local.aim.trials))
        target = replace(local.target, caution=CAUTION)
        return target, race.best_tooth(local, target) if target.model.has_teeth else target.best()

    def _ladder(self, target: Target, aim: Aim) -> list[Values]:
        """The same sizes, with cutoffs from safe to tight. All keep the exact limits."""
        sizes = {name: aim.values[name] for name in self.local.sizes}
        rungs = [aim.values]
        if self.local.cutoffs and aim.is_feasible and target.errors:
            margins = (target.errors - SAFETY + one for one in RUNGS)
            aims = (replace(target, errors=one).best(sizes) for one in margins)
            rungs = [one.values for one in aims if one.is_feasible] or rungs
        rungs = list({key_of(one): one for one in rungs}.values())
        for _ in range(MOST_REPEATS):
            excesses = self._exact_excesses(target.goal, rungs)
            if kept := [one for one, over in zip(rungs, excesses, strict=True) if not any(over)]:
                return kept
            target = target.relaxed([-2 * one for one in excesses[0]])
            rungs = [target.best().values]
        return rungs

    def _exact_excesses(self, goal: Goal, rungs: list[Values]) -> list[list[float]]:
        """By rung and limit: 0 where the limit holds, or is simulated."""
        found = self.bench.exactly(rungs, (one.scenario for one in goal.limits), "Search, settle")
        return [Scorer(goal).misses(summaries or {}) for summaries in found]

    def _cutoffs_of(self, values: Values) -> Values:
        return {name: values[name] for name in self.local.cutoffs}

    # The effort

    def _effort(self, demands: Demands, each: float, total: float) -> Effort:
        names = (one.scenario for one in demands.needs if self.bench.is_simulated(one.scenario))
        return Effort(dict.fromkeys(names, each), total)

    def _choose_effort(self) -> None:
        local = self.local
        if max(local.effort.least.values()) > self.fewest:
            return
        if self.simulation.states_trials:
            local.effort = Effort({**local.effort.least, **self._trials_to_vouch()})
        else:
            local.effort = least_effort(local.target, local.within, self.most)

    def _raise_effort(self, teeth: list[Values]) -> None:
        """A tooth that keeps its limits narrowly can be worth more than the quadratic shows."""
        local, total = self.local, self.local.effort.total
        if total:
            wanted = least_effort(local.target, local.within, self.most, teeth).total
            local.effort = Effort(local.effort.least, min(max(wanted, total), MORE_TRIALS * total))
            local.refit()

    def _trials_to_vouch(self) -> dict[str, float]:
        """As under `--check`, an error near its level gets the trials that its check needs."""
        local = self.local
        target = replace(local.target, goal=local.demands.strict)
        excesses = zip(target.goal.limits, target.solve({}).excesses, strict=True)
        return {
            limit.scenario: min(
                max(round(usual_trials(limit, self.simulation), -3), self.fewest),
                MOST_TO_VOUCH * self.fewest,
            )
            for limit, excess in excesses
            if limit in local.demands.vouched and excess > -CLOSE
        }

    # Regions

    def _hold_worst_points(self) -> None:
        """Scan each region with the design so far, until no point is worse than those held."""
        local = self.local
        for _ in range(MOST_REPEATS if self._regions else 0):
            examination = self.examine(local.centre, f"scan {local.rounds}")
            is_first = not local.demands.points
            if not (is_first or any(examination.worse_points().values())):
                break
            self._hold(examination.points)
            local.locate()
            self._choose_effort()

    def _hold(self, points: Points) -> None:
        local = self.local
        local.demands = local.demands.with_points(points)
        least, total = local.effort
        names = self._effort(local.demands, min(least.values()), total).least
        local.effort = Effort({name: least.get(name, each) for name, each in names.items()}, total)

    @property
    def _regions(self) -> list[str]:
        regions = self.bench.evaluator.spec.regions
        return [one.scenario for one in self.bench.stated if one.scenario in regions]

    def examine(self, values: Values, label: str) -> Examination:
        local, evaluator = self.local, self.bench.evaluator
        within = [
            count
            for name, count in local.aim.trials.items()
            if evaluator.scenario_of(name) in self._regions
        ]
        trials = max(round(SCAN_SHARE * sum(within)), self.fewest)
        return self.bench.examine(values, f"{local.label}, {label}", trials, local.demands.points)

    # What it has found

    @property
    def demands(self) -> Demands:
        return self.local.demands

    @property
    def promising(self) -> bool:
        return self.local.aim.is_feasible or self.local.without_margins().is_feasible

    @property
    def candidates(self) -> list[Candidate]:
        return self.local.candidates

    @property
    def trials(self) -> int:
        return self.local.trials

    def optimum_of(self, goal: Goal, label: str) -> float | None:
        other = self.local.with_demands(Demands(goal), label)
        other.errors, other.effort = 0, self._effort(other.demands, self.fewest, other.effort.total)
        other.locate()
        return other.aim.objective if other.aim.is_feasible else None

    def prices(self) -> list[Price]:
        local = self.local
        return prices_by_model(replace(local.target, errors=0, effort=Effort(local.aim.trials)))

    def monte_carlo_cost(self, confirmed: Reading) -> MonteCarloCost | None:
        """Against the best design without margins, once the confirmation has joined the model.

        Both the margins and the search's own error fall as the root of the trials.
        """
        local = self.local
        local.add([confirmed])
        local.refit()
        target = replace(local.target, errors=0, effort=Effort(local.aim.trials))
        teeth = [race.best_tooth(local, target)] if target.model.has_teeth else []
        best = min([target.solve({}), *teeth], key=lambda one: one.cost)
        if not best.is_feasible:
            return None
        chosen = target.solve(confirmed.values)
        cost = max(target.rows.sense * (chosen.objective - best.objective), 0)
        saving = cost * (1 - MORE_TRIALS**-0.5)
        is_capped = local.effort.total >= self.most
        return MonteCarloCost(cost=cost, times=MORE_TRIALS, saving=saving, is_capped=is_capped)


def _errors(confidence: float | None) -> float:
    return SAFETY + (float(ndtri(confidence)) if confidence else 0)
