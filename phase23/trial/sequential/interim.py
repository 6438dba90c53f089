"""The analysis of one look of a group sequential trial, on real data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from phase23.errors import InputError
from phase23.protocol.data import Decision, Finding, TrialData
from phase23.protocol.exhibits import Cell, Figure, Line, Table
from phase23.stats.arrays import Bools, Floats
from phase23.stats.boundaries import ConditionalPowerRule
from phase23.stats.sequential import Bounds, crossings
from phase23.stats.stagewise import limit_level
from phase23.trial.sequential import inference
from phase23.trial.sequential.description import Z_LABEL, bound_lines
from phase23.trial.sequential.evidence import NEARLY_ALL, Comparer, TwoArmEvidence
from phase23.trial.sequential.monitoring import LookStatistics, Track, verdicts
from phase23.trial.sequential.position import Position
from phase23.trial.testing.boundary import listed
from phase23.trial.testing.track import ROUNDED

NOT_BINDING = "The futility bound is not binding."
# What a look can say, and the decision that it is reported as.
_DECISIONS: dict[str, Decision] = {
    "continue": "continue",
    "efficacy": "efficacy",
    "futility": "futility",
    "harm": "futility",
}


@dataclass(frozen=True)
class CommonLooks:
    """First looks whose futility bounds are not the track's: values of Z, which do not bind it."""

    count: int = 0
    overruled: str = NOT_BINDING  # what follows if one is ignored
    end_it: bool = False  # the track's result counts only if they were obeyed


def earlier_evidence(
    comparer: Comparer, data: TrialData, position: Position
) -> list[TwoArmEvidence | None]:
    """At each look before this one; None where the file does not show it."""
    return [comparer.evidence_at(data, count) for count in position.counts[: position.place]]


def with_efficiency(
    position: Position, earlier: Sequence[TwoArmEvidence | None], now: TwoArmEvidence
) -> Position:
    """Small strata fill up as a trial goes on, so its first counts overstate their information."""
    shares = [seen.efficiency / now.efficiency if seen else 1 for seen in earlier]
    if min(shares, default=1) >= NEARLY_ALL:
        return position
    rising = np.minimum.accumulate([1, *shares[::-1]])[:0:-1]
    return position._replace(efficiency=rising.tolist())


@dataclass(frozen=True)
class LookAnalysis:
    track: Track
    position: Position
    bounds: Bounds  # for the position's looks
    evidence: TwoArmEvidence
    earlier: Sequence[TwoArmEvidence | None]
    common: CommonLooks = CommonLooks()

    def finding(self) -> Finding:
        evidence, position = self.evidence, self.position
        decision = _DECISIONS[self._outcome(self.last_place)]
        self._refuse_doubts(decision)
        bounds = {"upper": self.upper, "lower": self.lower}
        statistics = self._statistics(bounds, decision)
        cutoffs = {
            **bounds,
            "upper_by_look": listed(self.bounds.upper),
            "lower_by_look": listed(self.bounds.lower),
            f"{evidence.unit}_by_look": position.counts.tolist(),
        }
        if not position.is_due and self.last_place == position.place:
            return self._waiting(statistics, cutoffs)
        if self._futility_limit is not None:
            cutoffs[self._futility_form] = self._futility_limit
        repeated = 1 - 2 * self._spent.sum()
        intervals = inference.inference_table(evidence, statistics, max(float(repeated), 0))
        return Finding(
            decision,
            self._sentence(),
            statistics,
            cutoffs,
            tables=[self._summary(statistics), intervals, *evidence.tables],
            notes=position.notes,
            warnings=[*position.warnings, *self._warnings(statistics)],
            figures=[self._figure()],
        )

    def _waiting(self, statistics: dict[str, Any], cutoffs: dict[str, Any]) -> Finding:
        evidence, position = self.evidence, self.position
        due, look = position.counts[position.place], position.look
        sentence = (
            f"Continue: no look is due. The file has {evidence.information} {evidence.unit}, and "
            f"look {look} falls at {due:g}. To hold a look now, give --look {look}, --interim or "
            "--final."
        )
        return Finding(
            "continue",
            sentence,
            {**statistics, "look": None},
            cutoffs,
            tables=evidence.tables,
            notes=position.notes,
            warnings=[*evidence.warnings, *self._passed_bounds()],
        )

    def _refuse_doubts(self, decision: Decision) -> None:
        """Those that the file leaves, and that could change the decision."""
        position, places = self.position, range(self.last_place)
        crossed = [place for place in places if self._outcome(place) == "efficacy"]
        if crossed and decision != "efficacy":
            counts = ",".join(f"{count:g}" for count in position.counts[: position.place])
            raise InputError(
                "If the looks were held as planned, the trial has ended: "
                f"{self._passing(crossed[0])}. Confirm that with --previous {counts}, or give the "
                "looks that were held. If none was, give --look 1 with --interim or --final."
            )
        unseen = any(self._seen[place] is None and self._spent[place] for place in places)
        if decision == "efficacy" and unseen and self.evidence.efficiency < NEARLY_ALL:
            # However the looks are correlated, Bonferroni's bound keeps what this one may spend.
            seen = self._seen[self.last_place] or self.evidence
            if abs(seen.z) < -ndtri(self._spent[self.last_place]):
                raise InputError(
                    "In strata this small, the decision depends on how much information the "
                    "earlier looks had. Add an `entry` column, or give --strata coarser columns."
                )

    @cached_property
    def _spent(self) -> Floats:
        """By look."""
        return crossings(self.position.information, self.bounds.without_futility()).efficacy

    # What each look says

    @cached_property
    def _seen(self) -> list[TwoArmEvidence | None]:
        return [*self.earlier, self.evidence]

    @cached_property
    def _binds(self) -> Bools:
        places = np.arange(len(self.position.counts))
        return (places >= self.common.count) & self.track.stopping.binding

    def _outcome(self, place: int) -> str:
        """One of `_DECISIONS`. A look that the file does not show is taken to have gone on."""
        seen, for_futility = self._seen[place], None
        if seen is None or (place == self.position.place and not self.position.is_due):
            return "continue"
        if self._on_estimate(place):
            estimate = np.array([seen.scale.no_effect if seen.estimate is None else seen.estimate])
            for_futility = self.track.estimate_as_z(estimate, self.position.counts[[place]])
        last = self.position.final and place == self.position.place
        said = verdicts(LookStatistics(np.array([seen.z]), for_futility, last), self.bounds, place)
        if said.efficacy[0] or said.harm[0]:
            return "efficacy" if said.efficacy[0] else "harm"
        return "futility" if said.stop[0] else "continue"

    def _on_estimate(self, place: int) -> bool:
        return self.track.stopping.on_estimate and place >= self.common.count

    @cached_property
    def last_place(self) -> int:
        """That of this look, unless the file shows that the rules ended the trial before.

        A look that the user has not confirmed never makes the trial positive.
        """
        for place in range(self.position.place):
            ends = {
                "harm": True,
                "efficacy": self.position.confirmed,
                "futility": self.common.end_it if place < self.common.count else self._binds[place],
            }
            if ends.get(self._outcome(place)):
                return place
        return self.position.place

    @property
    def looks_ahead(self) -> bool:
        """Whether there is a conditional power to give."""
        position = self.position
        return position.is_due and not position.final and self.last_place == position.place

    # This look's bounds

    @property
    def upper(self) -> float | None:
        return self._bound_now(self.bounds.upper)

    @property
    def lower(self) -> float | None:
        return self._bound_now(self.bounds.lower)

    def _bound_now(self, by_look: Floats) -> float | None:
        position = self.position
        return (
            listed(by_look)[-1 if position.final else position.place] if position.is_due else None
        )

    @property
    def _futility_form(self) -> str:
        return self.track.stopping.futility.form if self.track.stopping.futility else "z"

    @cached_property
    def _futility_limit(self) -> float | None:
        """As the spec writes it, where that is not a value of Z."""
        futility, position = self.track.stopping.futility, self.position
        if not (futility and futility.is_converted) or position.final or not position.is_due:
            return None
        return (futility.for_looks([position.number]).values or [None])[0]

    @cached_property
    def _conditional_power(self) -> float | None:
        """That which a futility bound is written as."""
        if self._futility_limit is None or self._futility_form != "conditional_power":
            return None
        rule = self.track.stopping.rules(self.track.information / self.track.full).futility
        assert isinstance(rule, ConditionalPowerRule)
        fraction = self.position.counts[self.position.place] / self.track.full
        return rule.at(self.evidence.z, fraction, float(self.track.bounds.upper[-1]))

    # Statistics

    @cached_property
    def _level(self) -> float:
        return limit_level(self.track.stopping.alpha or self._planned_size)

    @cached_property
    def _planned_size(self) -> float:
        return self.track.stopping.size(self.track.information, self.track.bounds)

    def _statistics(self, bounds: dict[str, float | None], decision: Decision) -> dict[str, Any]:
        evidence, z = self.evidence, self.evidence.z
        statistics: dict[str, Any] = {
            "look": self.position.look,
            "z": z,
            "p_value": float(2 * ndtr(-abs(z)) if self.bounds.two_sided else ndtr(-z)),
            evidence.scale.name: evidence.estimate,
            evidence.unit: evidence.information,
            "information_fraction": evidence.information / self.track.full,
            **bounds,
            "confidence_level": 1 - 2 * self._level,
            "naive_interval": inference.naive_interval(evidence, self._level),
            "repeated_interval": inference.repeated_interval(evidence, self.upper),
        }
        if decision != "continue":
            statistics |= self._adjusted(self._seen[self.last_place] or evidence)
        if self.last_place < self.position.place:
            statistics |= {"stopped_at": self.last_place + 1, "overrun": self._adjusted(evidence)}
        if self._conditional_power is not None:
            statistics["conditional_power_last_look"] = self._conditional_power
        if any(self.earlier):
            statistics["z_by_look"] = [seen.z if seen else None for seen in self._seen]
        return statistics | dict(evidence.statistics)

    def _adjusted(self, evidence: TwoArmEvidence) -> dict[str, Any]:
        """With this evidence at the look that ended the trial.

        For data that came later, that is Whitehead's (1992) deletion method.
        """
        place, information = self.last_place, self.position.information
        earlier = information[:place]
        if evidence is not self.evidence:
            earlier = earlier * self.position.counts[place] / information[place]
        bounds = self.bounds._replace(lower=np.where(self._binds, self.bounds.lower, -np.inf))
        found = inference.after_stopping(evidence, earlier, bounds, self._level)
        obeyed = all(self._outcome(before) == "continue" for before in range(place))
        if obeyed and self._outcome(place) == "futility":
            obeying = inference.after_stopping(evidence, earlier, self.bounds, self._level)
            found = inference.with_futility_obeyed(found, obeying)
        return found._asdict()

    # Words

    def _sentence(self) -> str:
        position, z, outcome = self.position, self.evidence.z, self._outcome(self.last_place)
        if self.last_place < position.place:
            return (
                f"By its rules the trial ended before this look: {self._passing(self.last_place)}. "
                f"The later data are an overrun.{self._claim() if outcome == 'efficacy' else ''}"
            )
        where = "the last look" if position.final else f"look {position.look}"
        value = f"|Z| = {abs(z):.3f}" if self.bounds.two_sided else f"Z = {z:.3f}"
        if outcome == "harm":
            bound = -(self.upper or 0)
            return f"Stop at {where}: Z = {z:.3f} reaches {bound:.3f}, in favour of the control."
        if outcome == "efficacy":
            stop = f"Stop for efficacy at {where}: {value} reaches the bound {self.upper:.3f}."
            return stop + self._claim()
        if outcome == "continue":
            return f"Continue after {where}: {value} crosses no bound."
        if position.final:
            reason = "no alpha is left"
            if self.upper is not None:
                reason = f"{value} is below the bound {self.upper:.3f}"
            return f"The trial ends without a positive result: at {where}, {reason}."
        optional = "" if self._binds[position.place] else f" {self._overruled(position.place)}"
        return f"Stop for futility at {where}: {self._futility_reason()}.{optional}"

    def _claim(self) -> str:
        """What a positive result shows, where a margin makes that other than superiority."""
        scale = self.evidence.scale
        if scale.margin in (None, scale.no_effect):
            return ""
        aim = "non-inferiority" if scale.drift(scale.no_effect) > 0 else "superiority"
        return f" That shows {aim}, at the margin {scale.margin:g}."

    def _overruled(self, place: int) -> str:
        return self.common.overruled if place < self.common.count else NOT_BINDING

    def _futility_reason(self) -> str:
        evidence, limit = self.evidence, self._futility_limit
        if self._conditional_power is not None:
            return f"the conditional power {self._conditional_power:.3f} is below {limit:g}"
        if limit is not None:
            estimate = evidence.scale.no_effect if evidence.estimate is None else evidence.estimate
            return f"the {evidence.scale.words} {estimate:.4g} is worse than the bound {limit:g}"
        if self.lower is None:
            return "no trial goes on from here"
        z = f"|Z| = {abs(evidence.z):.3f}" if self.bounds.has_wedge else f"Z = {evidence.z:.3f}"
        return f"{z} is below the bound {self.lower:.3f}"

    def _passing(self, place: int) -> str:
        seen, outcome = self._seen[place], self._outcome(place)
        assert seen is not None
        upper, lower = self.bounds.upper[place], self.bounds.lower[place]
        bound = {
            "efficacy": f"the efficacy bound {upper:.3f}",
            "harm": f"the bound {-upper:.3f}, in favour of the control",
            "futility": "the futility bound" + f" {lower:.3f}" * (not self._on_estimate(place)),
        }[outcome]
        return (
            f"at look {place + 1}, with {seen.information} {seen.unit}, the file gives "
            f"Z = {seen.z:.3f} and passes {bound}"
        )

    def _warnings(self, statistics: dict[str, Any]) -> Iterator[str]:
        evidence, position = self.evidence, self.position
        yield from evidence.warnings
        if evidence.estimate is None:
            yield "The data hold no information on the difference between arms, so Z is 0."
        yield from self._passed_bounds()
        sides = 2 if self.bounds.two_sided else 1
        if "overrun" in statistics and self._outcome(self.last_place) == "efficacy":
            p_value = statistics["overrun"]["adjusted_p_value"]
            if p_value > sides * self._level:
                yield f"With the overrun the result is no longer significant: p = {p_value:.3g}."
        # Before the last look, explicit bounds and shapes do not adapt to the information.
        planned = max(self._planned_size, self.track.stopping.alpha or 0)
        actual = self.track.stopping.size(position.information, self.bounds)
        if actual > ROUNDED * planned:
            yield (
                f"At these counts the bounds have a one-sided size of {actual:.4g}, above the "
                f"planned {planned:.4g}. Bounds from a spending function would keep it."
            )

    def _passed_bounds(self) -> Iterator[str]:
        for place in range(min(self.position.place, self.last_place + 1)):
            outcome = self._outcome(place)
            if place == self.last_place:
                sequel = (
                    "That decides the trial. If the look was held at another count, or not at "
                    "all, give the true looks with --previous."
                )
            elif outcome == "efficacy":
                sequel = (
                    "If that look was held, the trial ended there: confirm it with --previous, to "
                    "have the later data analysed as an overrun."
                )
            elif outcome == "futility":
                sequel = f"{self._overruled(place)} The trial is analysed as having gone on."
            else:
                continue
            passing = self._passing(place)
            yield f"{passing[0].upper()}{passing[1:]}. {sequel}"

    def _summary(self, statistics: dict[str, Any]) -> Table:
        evidence, bounds = self.evidence, (self.lower, self.upper)
        sides, information = 2 if self.bounds.two_sided else 1, max(evidence.information, 1)
        p_values = [None if z is None else sides * float(ndtr(-z)) for z in bounds]
        effects = [None if z is None else evidence.scale.effect(z, information) for z in bounds]
        if self.bounds.signed_futility and self.lower is not None:
            p_values[0] = 2 * float(ndtr(-abs(self.lower)))
        rows: list[list[Cell]] = [
            ["Z", evidence.z, *bounds],
            [f"{('One', 'Two')[sides - 1]}-sided p", statistics["p_value"], *p_values],
            [evidence.scale.words.capitalize(), evidence.estimate, *effects],
        ]
        note = "the effects at the bounds are approximate"
        if self._conditional_power is not None:
            rows.append(["Conditional power", self._conditional_power, self._futility_limit, None])
        elif self._futility_limit is not None:
            rows[0][2], rows[1][2], rows[2][2] = None, None, self._futility_limit
            note = "the effect at the efficacy bound is approximate"
        return Table(
            f"Look {self.position.look}: {evidence.information} {evidence.unit}, "
            f"{statistics['information_fraction']:.1%} of the plan",
            ("", "Observed", "Futility bound", "Efficacy bound"),
            rows,
            note=f"{evidence.method} The bounds are those for the information observed. The "
            f"p-value and the estimate are not adjusted for the looks, and {note}.".lstrip(),
        )

    def _figure(self) -> Figure:
        counts, z = np.transpose([(seen.information, seen.z) for seen in self._seen if seen])
        caption = "The bounds of later looks are those for the counts planned."
        if any(self.earlier):
            caption += " Z at the earlier looks is worked out from the file's entry times."
        return Figure(
            "The statistic on its boundaries",
            self.evidence.unit.capitalize(),
            Z_LABEL,
            [*bound_lines(self.position.counts, self.bounds), Line(counts, z, "Z", markers=True)],
            caption,
        )
