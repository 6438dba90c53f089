"""One look of Anderson and Li's design, on real data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from phase23.designs.anderson.phases import PHASE2, PHASE3, Both, Phases
from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, Finding, TrialData
from phase23.stats.arrays import Floats, total_chance
from phase23.stats.sequential import Belief, Bounds, Interim, forecast
from phase23.trial.real_data import check_options
from phase23.trial.sequential.evidence import Comparer, TwoArmEvidence
from phase23.trial.sequential.interim import (
    NOT_BINDING,
    CommonLooks,
    LookAnalysis,
    earlier_evidence,
    with_efficiency,
)
from phase23.trial.sequential.monitoring import bounds_at, whole_counts
from phase23.trial.sequential.outlook import assumptions, outlook_table, power_ahead
from phase23.trial.sequential.position import Position, locate

NAMES = Both("Phase II", "Phase III")
_OVERRULED = (
    "The overall type I error counts on this futility bound being obeyed; phase III's own does not."
)
_STRAGGLERS = 0.1  # the share of the patients who may enter while enrolment is being closed


def is_phase3(z: Any, select: float) -> Any:
    """The choice at the adaptation, for trials that do not stop there."""
    return z >= select


class Route(NamedTuple):
    """The looks of one phase, held and to come."""

    counts: Floats
    bounds: Bounds


class Adaptation(NamedTuple):
    """What a file with entry times shows of it."""

    z: float
    later_patients: int
    by_rule: int  # the phase that Z chooses
    by_enrolment: int  # the phase that the entries point to


def analyze(phases: Phases, data: TrialData, options: AnalysisOptions) -> Finding:
    check_options(options, phases.process.endpoint)
    if options.stage not in (None, 2, 3):
        raise InputError(f"--stage {options.stage}: give 2 or 3, the phase that was chosen.")
    process = phases.process
    share, changes = process.enrolment.share, phases.assumed.changes
    comparer = Comparer(process.endpoint, share, process.scale, options.ties, changes)
    return _Analysis(phases, data, comparer.in_counts(options, data), comparer).finding()


@dataclass(frozen=True)
class _Analysis:
    phases: Phases
    data: TrialData
    options: AnalysisOptions
    comparer: Comparer

    @cached_property
    def evidence(self) -> TwoArmEvidence:
        return self.comparer.evidence(self.data)

    def finding(self) -> Finding:
        phases, options = self.phases, self.options
        beyond_phase3 = len(phases.phase3.counts) < (options.look or 0) <= len(phases.phase2.counts)
        named = options.stage - 2 if options.stage else PHASE2 if beyond_phase3 else None
        position = self._locate(PHASE3 if named is None else named)
        if not self._is_adapted(position):
            if named == PHASE2:
                position = self._locate(PHASE3, position)
            return self._in_phase(PHASE3, position)
        shown = self._adaptation(position)
        if named is None and shown and shown.by_rule == shown.by_enrolment:
            finding = self._in_phase(shown.by_rule, self._after_adaptation(shown.by_rule))
            note = f"Z at the adaptation and the entry times both show {_name(shown.by_rule)}."
            return replace(finding, notes=[*finding.notes, note])
        phase = PHASE3 if named is None else named
        warnings = list(self._contradictions(phase, shown))
        finding = self._in_phase(phase, position)
        if named is None and position.look <= len(phases.phase2.counts):
            warnings.append(self._unknown_phase(finding))
        return replace(finding, warnings=[*finding.warnings, *warnings])

    def _locate(self, phase: int, like: Position | None = None) -> Position:
        """`like` is this look's place in the other phase."""
        options, track = self.options, self.phases.tracks[phase]
        if like and like.is_due and options.previous is None:
            options = replace(options, look=like.look)
        return locate(track, self.evidence, options)

    def _after_adaptation(self, phase: int) -> Position:
        return locate(self.phases.tracks[phase], self.evidence, self.options, self.phases.common)

    def _is_adapted(self, position: Position) -> bool:
        """Whether the adaptation lies before this look."""
        common, options = self.phases.common, self.options
        if common - 1 in position.numbers[: position.place]:
            return True
        # A common look that is made final, by --final or by its events, is phase III's last.
        is_common = position.number <= common - 1 or position.look <= common
        if is_common and (options.stage != 2 or not position.final):
            return False
        if is_common:
            raise InputError("--stage 2: phase II cannot end before it is chosen; see --look.")
        raise InputError(f"--previous needs the events at each of the {common} common looks.")

    # Which phase was chosen

    def _adaptation(self, position: Position) -> Adaptation | None:
        events = position.counts[position.numbers.index(self.phases.common - 1)]
        then = self.comparer.evidence_at(self.data, events)
        date = self.comparer.date_of(self.data, events)
        if then is None or date is None:
            return None
        later = int((self.data.columns["entry"] > date).sum())
        by_rule = PHASE3 if is_phase3(then.z, self.phases.parameters.select) else PHASE2
        by_enrolment = PHASE3 if later > _STRAGGLERS * len(self.data.arm) else PHASE2
        if len(self.data.arm) - later >= (1 - _STRAGGLERS) * self.phases.process.patients:
            by_enrolment = by_rule  # it was all but over, and shows nothing
        return Adaptation(then.z, later, by_rule, by_enrolment)

    def _contradictions(self, phase: int, shown: Adaptation | None) -> Iterator[str]:
        if shown is None:
            return
        chosen = (
            f"At the adaptation the file gives Z = {shown.z:.3f}, which chooses "
            f"{_name(shown.by_rule)}, and {shown.later_patients} patients entered after it."
        )
        if phase == PHASE2 and shown.by_rule == shown.by_enrolment == PHASE3:
            raise InputError(
                f"--stage 2: {chosen} So phase II's looser bound does not apply. Give --stage 3, "
                "or the true events at the adaptation with --previous."
            )
        if phase == PHASE2 and PHASE3 in (shown.by_rule, shown.by_enrolment):
            yield f"{chosen} The overall type I error holds only if the rule was followed."
        elif phase != shown.by_rule:
            yield f"{chosen} Phase III's own type I error holds, whichever phase the rule chose."

    def _unknown_phase(self, as_phase3: Finding) -> str:
        """A warning, if it makes no difference to the decision."""
        advice = "Say with --stage 2 or --stage 3 which phase was chosen."
        try:
            other = self._in_phase(PHASE2, self._after_adaptation(PHASE2)).decision
        except InputError:
            other = as_phase3.decision  # the looks given are not those of phase II
        if other != as_phase3.decision:
            raise InputError(
                f"The file does not show the phase. The decision would be {other} in phase II, and "
                f"{as_phase3.decision} in phase III. {advice}"
            )
        return f"The trial is taken to be in phase III. {advice}"

    # The look within a phase

    def _in_phase(self, phase: int, position: Position) -> Finding:
        phases, adaptation = self.phases, self.phases.common - 1
        shared = sum(number <= adaptation for number in position.numbers)
        earlier = earlier_evidence(self.comparer, self.data, position)
        position = with_efficiency(position, earlier, self.evidence)
        routes, binding = self._routes(phase, position, shared), phases.trial.futility_binding
        common = CommonLooks(
            shared, _OVERRULED if binding else NOT_BINDING, binding and phase == PHASE2
        )
        look = LookAnalysis(
            phases.tracks[phase], position, routes[phase].bounds, self.evidence, earlier, common
        )
        finding = look.finding()
        if position.place >= shared:
            finding = replace(finding, sentence=f"{NAMES[phase]}. {finding.sentence}")
            routes = {phase: routes[phase]}
        if position.place >= shared and finding.decision != "continue":
            note = (
                f"The intervals and the adjusted p-value are those of {_name(phase)} by itself, as "
                "if it had been followed whatever the selection said."
            )
            finding = replace(finding, notes=[*finding.notes, note])
        if not look.looks_ahead:
            return finding
        if position.number == adaptation:
            finding = _adapted(finding, phases.parameters.select)
        followed = PHASE2 if finding.decision == "phase2" else phase
        if position.place < shared - 1 and adaptation in position.numbers:
            return _with_outlook(finding, phases, position.place, routes, adaptation=shared - 1)
        return _with_outlook(finding, phases, position.place, routes, followed=followed)

    def _routes(self, phase: int, position: Position, shared: int) -> dict[int, Route]:
        """The other phase has the same first `shared` looks, and the rest of its own as planned."""
        phases, counts, numbers = self.phases, dict[int, Floats](), dict[int, list[float]]()
        for each, track in enumerate(phases.tracks):
            later = whole_counts(np.append(position.counts[:shared], track.counts[phases.common :]))
            counts[each] = np.append(position.counts[:shared], later[shared:])
            numbers[each] = [*position.numbers[:shared], *range(phases.common, len(track.counts))]
        counts[phase], numbers[phase] = position.counts, list(position.numbers)
        efficiency = (position.efficiency[: None if each == phase else shared] for each in counts)
        bounds = phases.observed(Both(*counts.values()), Both(*numbers.values()), Both(*efficiency))
        return {each: Route(counts[each], bounds[each]) for each in counts}


def _name(phase: int) -> str:
    return NAMES[phase].replace("P", "p")


def _adapted(finding: Finding, select: float) -> Finding:
    """The choice of phase, which takes the place of "continue"."""
    z, summary = finding.statistics["z"], finding.tables[0]
    summary = replace(summary, note=f"Phase III is chosen from Z = {select:g}. {summary.note}")
    finding = replace(
        finding,
        cutoffs={**finding.cutoffs, "select": select},
        tables=[summary, *finding.tables[1:]],
    )
    if finding.decision != "continue":
        return finding
    if is_phase3(z, select):
        sentence = f"Go on as phase III: Z = {z:.3f} reaches the selection bound {select:.3f}."
        return replace(finding, decision="phase3", sentence=sentence)
    sentence = (
        f"Stop enrolment and go on as phase II: Z = {z:.3f} crosses no stopping bound, but is "
        f"below the selection bound {select:.3f}."
    )
    return replace(finding, decision="phase2", sentence=sentence)


def _with_outlook(
    finding: Finding,
    phases: Phases,
    index: int,
    routes: dict[int, Route],
    followed: int = PHASE3,
    adaptation: int | None = None,
) -> Finding:
    """Adds the power of each phase that is still open, were it followed, and the trial's own.

    `adaptation` is the place of that look, if it is yet to come.
    """
    now = Interim(finding.statistics["z"], routes[followed].counts[index])
    keys, labels, beliefs = zip(
        *assumptions(now, phases.process.scale, phases.alternative, phases.trial.priors),
        strict=True,
    )
    statistics, columns = dict(finding.statistics), {}
    for phase, route in routes.items():
        powers = columns[NAMES[phase]] = [power_ahead(now.z, index, *route, b) for b in beliefs]
        statistics |= zip((f"{Both._fields[phase]}_{key}" for key in keys), powers, strict=True)
    own = columns[NAMES[followed]]
    if adaptation is not None:
        selected = phases.with_selection(Both(*(one.bounds for one in routes.values())), adaptation)
        chosen = Both(*map(Route, (one.counts for one in routes.values()), selected))
        own = [_power_in_either(now, index, adaptation, chosen, belief) for belief in beliefs]
        columns = {"As the rules choose": own, **columns}
    statistics |= zip(keys, own, strict=True)
    tables = [*finding.tables, outlook_table(labels, columns)]
    return replace(finding, statistics=statistics, tables=tables)


def _power_in_either(
    now: Interim, index: int, adaptation: int, routes: Both[Route], belief: Belief
) -> float:
    later = slice(index + 1, None)
    small, large = (
        forecast(now, counts[later], bounds_at(bounds, later), belief).efficacy
        for counts, bounds in routes
    )
    return total_chance(np.append(small[adaptation - index :], large))
