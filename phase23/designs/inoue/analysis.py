"""The design's statistics and decision on one trial's data."""

import numpy as np
from numpy.random import Generator

from phase23.designs.inoue.close_calls import (
    close_calls,
    cutoffs_in_force,
    luck_of_the_draws,
    moved_cutoffs,
)
from phase23.designs.inoue.conclusion import conclusion, earlier_table, main_table, overruled
from phase23.designs.inoue.doubts import check_expansion, check_history, check_losses
from phase23.designs.inoue.history import History, rebuild
from phase23.designs.inoue.intake import Intake
from phase23.designs.inoue.model import Ruling
from phase23.designs.inoue.monitor import DECISIONS, Monitor, Occasion, Prediction
from phase23.designs.inoue.spec import InoueSpec
from phase23.designs.inoue.summaries import Posterior, summary_table
from phase23.designs.inoue.timetable import Timetable
from phase23.errors import InputError
from phase23.protocol.data import AnalysisOptions, Finding, TrialData
from phase23.stats.draws import trial_keys

POSTERIOR_DRAWS, REPLAY_DRAWS = 300_000, 10_000


def analyze(spec: InoueSpec, data: TrialData, options: AnalysisOptions, rng: Generator) -> Finding:
    trial, replay = spec.trial, options.replay
    if replay is not None and not 0 <= replay < 2**64:
        raise InputError("--replay takes the key that was saved with a simulated trial.")
    draws = trial.analysis_draws if replay is None else trial.predictive_draws
    key = trial_keys(rng, 1)[0] if replay is None else np.uint64(replay)
    intake = Intake(trial, data)
    timetable = Timetable(intake, options, spec.time_unit)
    history = rebuild(spec, intake, timetable, draws, key)

    monitor = Monitor(_ending_at(spec, intake.now) if options.final else spec, draws)
    present = monitor.predict(intake.patients, _occasion(timetable, history), key)
    decisive = _decisive_look(timetable, history, present)
    if replay is None:
        check_history(spec, intake, timetable, history)
        if decisive is present:
            intake.require_both_arms(intake.now)
            check_losses(intake, monitor, present, key)
            if options.expanded_at is None:
                check_expansion(spec, history, monitor, present)

    chain = POSTERIOR_DRAWS if replay is None else REPLAY_DRAWS
    posterior = Posterior(trial, intake.patients, key, chain)
    superiority, summaries = posterior.superiority(), posterior.summaries()
    if replay is not None:
        superiority = monitor.superiority(intake.patients, timetable.look, key)
    estimates = {"superiority": superiority, **present.estimates}
    cutoffs = cutoffs_in_force(spec, present.occasion, options)

    notes = [*intake.notes(), *overruled(history)]
    warnings = [*timetable.warnings(), *intake.patient_warnings()]
    if not history.ending:
        warnings += intake.accrual_warnings(present.occasion.expanded_at)
    if replay is None and decisive:
        for note, matters in moved_cutoffs(spec, decisive, options):
            (warnings if matters else notes).append(note)
        warnings += close_calls(decisive, cutoffs_in_force(spec, decisive.occasion, options))
        warnings += luck_of_the_draws(spec, decisive)
    return Finding(
        decision=DECISIONS[decisive.ruling] if decisive else "continue",
        sentence=conclusion(spec, timetable, decisive, decisive is present),
        statistics={name: estimate.value for name, estimate in estimates.items()}
        | {
            "look": decisive.occasion.look + 1 if decisive else None,
            "expanded_at": present.occasion.expanded_at,
            "draws": draws,
            "posterior": summaries,
        },
        cutoffs=cutoffs,
        errors={name: estimate.error for name, estimate in estimates.items()},
        tables=[
            main_table(present.occasion, estimates, cutoffs, decisive is present),
            *earlier_table(history),
            summary_table(summaries),
        ],
        notes=notes,
        warnings=warnings,
    )


def _ending_at(spec: InoueSpec, now: float) -> InoueSpec:
    """The full trial is what there is now."""
    ended = spec.trial.model_copy(update={"max_duration": min(spec.trial.max_duration, now)})
    return spec.model_copy(update={"trial": ended})


def _occasion(timetable: Timetable, history: History) -> Occasion:
    now, look, options = timetable.now, timetable.look, timetable.options
    expanded_at = history.expanded_at or timetable.expansion_before(now, look)
    if expanded_at is None and look >= timetable.phase2_looks:
        expanded_at = options.expanded_at
        if expanded_at is None and timetable.is_due and not (history.ending or options.final):
            raise InputError(
                f"Look {look + 1} belongs to phase III, but no earlier look decided on that. "
                "Pass --expanded-at."
            )
    return Occasion(now, look, expanded_at)


def _decisive_look(
    timetable: Timetable, history: History, present: Prediction
) -> Prediction | None:
    """An earlier stop stands. Between looks, so does a decision to expand that may be news."""
    if history.ending or timetable.is_due:
        return history.ending or present
    is_news = history.looks and timetable.options.expanded_at is None
    return history.looks[-1] if is_news and history.looks[-1].ruling == Ruling.EXPAND else None
