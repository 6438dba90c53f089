"""A look of a trial whose every rule is a bound on one Z, in a sentence, a table and a figure."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phase23.protocol.exhibits import Cell, Figure, Line, Table
from phase23.stats.sequential import Bounds
from phase23.trial.interim.status import Status
from phase23.trial.statistics import Comparison
from phase23.trial.testing.bound_exhibits import Z_LABEL, bound_lines, nominal_p
from phase23.trial.testing.boundary import listed
from phase23.trial.testing.hypotheses import has_data
from phase23.trial.testing.test import Test
from phase23.trial.testing.track import Track


@dataclass(frozen=True)
class OnZ:
    status: Status

    @property
    def test(self) -> Test:
        return self.status.plan.tests[0]

    @property
    def track(self) -> Track:
        return self.status.tracks[0]

    @cached_property
    def looks(self) -> list[int]:
        """Those held, this one, and those to come."""
        return [look for look in range(len(self.track.counts)) if look not in self.track.skipped]

    @property
    def number(self) -> int:
        """Of this look among them, from 1."""
        return self.looks.index(self.status.look) + 1

    @property
    def seen(self) -> Comparison:
        return self.status.now.compare(self.test.endpoint.name)

    @property
    def z(self) -> float:
        return float(self.seen.z.item()) + 0.0

    @cached_property
    def bounds(self) -> Bounds:
        return self.test.with_gates(self.track.bounds)

    @property
    def upper(self) -> float | None:
        return listed(self.bounds.upper)[self.status.look]

    @property
    def lower(self) -> float | None:
        return listed(self.bounds.lower)[self.status.look]

    @property
    def select(self) -> float | None:
        """The Z below which the trial turns off at this look."""
        plan = self.status.plan
        return plan.least_z(plan.turning) if self.status.look == plan.branches_at else None

    @property
    def written(self) -> dict[str, float]:
        """This look's futility bound as the spec has it, where that is not a value of Z."""
        futility, look = self.track.stopping.futility, self.status.look
        if futility and futility.is_converted and futility.has_bound(look):
            return {futility.form: (futility.values or [])[look] or 0.0}
        return {}

    @property
    def conditional_power(self) -> float | None:
        """That which such a bound is written as."""
        if "conditional_power" not in self.written:
            return None
        return self.track.conditional_power(self.status.look, self.z)

    # The sentence

    def sentence(self) -> str:
        status, plan = self.status, self.status.plan
        fork = (plan.parent or plan).branches_at
        words = self._decision()
        if fork is not None and fork < status.look and fork in self.looks:
            words = f"Phase {'II' if plan.parent else 'III'}. {words}"
        if status.overrun is not None:
            words += " The later data are an overrun."
        return words

    def _decision(self) -> str:
        status, z, upper = self.status, self.z, self.upper or 0
        is_last = status.look == len(status.plan.looks) - 1
        where = "the last look" if is_last else f"look {self.number}"
        value = f"|Z| = {abs(z):.3f}" if self.bounds.two_sided else f"Z = {z:.3f}"
        if status.decision == "efficacy":
            reason = f"{value} reaches the bound {upper:.3f}"
            return f"Stop for efficacy at {where}: {reason}.{self._claim()}"
        if status.said_at(status.look).harm.any():
            return f"Stop at {where}: Z = {z:.3f} reaches {-upper:.3f}, in favour of the control."
        if status.decision == "phase3":
            return f"Go on as phase III: {value} reaches the selection bound {self.select:.3f}."
        if status.decision == "phase2" and status.plan.branch:
            most = status.plan.branch.timings[-1].patients
            enrol = f"Enrol to {most}" if most else "Stop enrolment"
            return (
                f"{enrol} and go on as phase II: {value} crosses no stopping bound, but is below "
                f"the selection bound {self.select:.3f}."
            )
        if not status.stops:
            return f"Continue after {where}: {value} crosses no bound."
        if is_last:
            reason = f"{value} is below the bound {upper:.3f}" if self.upper else "no alpha is left"
            return f"The trial ends without a positive result: at {where}, {reason}."
        advisory = "" if status.futility_binds else " The futility bound is not binding."
        return f"Stop for futility at {where}: {self._why_futile()}.{advisory}"

    def _claim(self) -> str:
        """What a positive result shows, where a margin makes that other than superiority."""
        endpoint = self.test.endpoint
        if not endpoint.null_effect:
            return ""
        aim = "non-inferiority" if endpoint.null_effect < 0 else "superiority"
        return f" That shows {aim}, at the margin {endpoint.margin:g}."

    def _why_futile(self) -> str:
        for limit in self.written.values():
            if self.conditional_power is not None:
                return f"the conditional power {self.conditional_power:.3f} is below {limit:g}"
            estimate = f"{self.test.endpoint.scale_words} {self.seen.estimate.item():.4g}"
            return f"the {estimate} is worse than the bound {limit:g}"
        if self.lower is None:
            return "no trial goes on from here"
        z = f"|Z| = {abs(self.z):.3f}" if self.bounds.has_wedge else f"Z = {self.z:.3f}"
        return f"{z} is below the bound {self.lower:.3f}"

    # Exhibits

    def table(self) -> Table:
        endpoint, two_sided, now = self.test.endpoint, self.bounds.two_sided, self.status.now
        count, values = int(now.outcomes(endpoint.name).sum()), (self.z, self.lower, self.upper)
        effects: list[Cell] = [None] * 3
        if has_data(now, endpoint.name).item():
            tested = self.test.as_tested(now)
            bounds = values[1:] if endpoint.statistic.tests_its_estimate else (None, None)
            at_bounds = (
                None if z is None else endpoint.null_effect + z * tested.se for z in bounds
            )
            effects = [self.seen.estimate.item()]
            effects += [
                None if one is None else endpoint.estimate_of(one).item() for one in at_bounds
            ]
        p_values = [None if z is None else nominal_p(z, two_sided) for z in values]
        rows: list[list[Cell]] = [
            ["Z", *values],
            ["Two-sided p" if two_sided else "One-sided p", *p_values],
            [endpoint.scale_words.capitalize(), *effects],
        ]
        rough = "the effects at the bounds are"
        for limit in self.written.values():
            if self.conditional_power is not None:
                rows.append(["Conditional power", self.conditional_power, limit, None])
            else:
                for row, cell in zip(rows, (None, None, limit), strict=True):
                    row[2] = cell
                rough = "the effect at the efficacy bound is"
        note = (
            "The bounds are those for the information observed. The p-value and the estimate are "
            "not adjusted for the looks"
        )
        note += f", and {rough} approximate." if endpoint.statistic.tests_its_estimate else "."
        share = count / self.track.full
        return Table(
            f"Look {self.number}: {count} {endpoint.unit}, {share:.1%} of the plan",
            ("", "Observed", "Futility bound", "Efficacy bound"),
            rows,
            note=" ".join([*self._method(), note]),
        )

    def _method(self) -> list[str]:
        trial, margin, words = self.status.trial, self.test.endpoint.margin, []
        if self.test.endpoint.own_statistic:
            words.append(f"Z is {self.test.endpoint.statistic_words}.")
        for key, value in self.seen.details.items():
            words.append(f"The {key.replace('_', ' ')} is {value.item():.4g}.")
        if self.select is not None:
            words.append(f"Phase III is chosen from Z = {self.select:g}.")
        if margin is not None:
            words.append(f"Z tests against the margin {margin:g}.")
        if (stratum := trial.file.data.stratum) is not None:
            words.append(f"The arms are compared within {len(np.unique(stratum))} strata.")
        if trial.options.ties:
            words.append(
                f"The hazard ratio takes ties by {trial.options.ties.capitalize()}'s rule."
            )
        return words

    def figure(self) -> Figure:
        if self.status.later:
            return OnZ(self.status.later).figure()
        endpoint, status = self.test.endpoint, self.status
        seen = [one for one in (*status.seen, status.overrun) if one]
        counts = [one.outcomes(endpoint.name).sum() for one in seen]
        path = Line(
            counts, [one.compare(endpoint.name).z.item() for one in seen], "Z", markers=True
        )
        caption = "The bounds of later looks are those for the counts planned."
        if len(seen) > 1:
            caption += " Z at the earlier looks is worked out from the file's order of entry."
        lines = bound_lines(self.track.counts[self.looks], self.bounds.at(self.looks))
        title = "The statistic on its boundaries"
        return Figure(title, endpoint.unit.capitalize(), Z_LABEL, [*lines, path], caption)
