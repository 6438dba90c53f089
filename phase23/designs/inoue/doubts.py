"""What a file leaves open, where it could change the decision. Each check refuses it."""

import numpy as np

from phase23.designs.inoue.close_calls import (
    is_close,
)
from phase23.designs.inoue.history import History
from phase23.designs.inoue.intake import Intake
from phase23.designs.inoue.model import Ruling
from phase23.designs.inoue.monitor import DECISIONS, Monitor, Prediction
from phase23.designs.inoue.spec import InoueSpec
from phase23.designs.inoue.timetable import Timetable
from phase23.errors import InputError


def check_history(spec: InoueSpec, intake: Intake, timetable: Timetable, history: History) -> None:
    """A look that was held a few days off its time may have decided otherwise."""
    for held in history.looks:
        intake.require_both_arms(held.occasion.now)
    if timetable.options.previous is not None:
        return
    if ending := history.ending:
        time, look, _ = ending.occasion
        if intake.accrual_went_on(time) and is_close(spec, ending):
            way_out = "give the earlier looks' times with --previous, and 0 for this one"
            if ending.ruling == Ruling.UNEXPANDED:
                way_out = "pass --expanded-at"
            raise InputError(
                f"{intake.data.source}: on the data at time {time:g}, look {look + 1} narrowly "
                f"stops the trial for {DECISIONS[ending.ruling]}, yet patients went on entering. "
                f"If it was stopped, give that look's time with --at. If not, {way_out}."
            )
        return
    last_entry = intake.accrual_broke_off()
    for time, look in timetable.earlier:
        if last_entry is not None and abs(last_entry - time) < timetable.spacing[look] / 2:
            raise InputError(
                f"{intake.data.source}: nobody has entered since time {last_entry:g}, as if look "
                f"{look + 1} had stopped the trial. On the data at its planned time, {time:g}, it "
                "did not. Give the times of the looks that were held with --previous."
            )


def check_expansion(spec: InoueSpec, history: History, monitor: Monitor, due: Prediction) -> None:
    """At the end of phase II, the trial's fate may rest on what an earlier look decided."""
    successes = (due.shares * due.draws).round().astype(int)
    if monitor.ruling_with(successes, due.occasion._replace(expanded_at=None)) != Ruling.UNEXPANDED:
        return
    for held in history.looks:
        if held.occasion.expanded_at is None and is_close(spec, held):
            raise InputError(
                "The trial goes on only if phase III has been decided already, and at time "
                f"{held.occasion.now:g} the rule was close. Give the time of that decision with "
                f"--expanded-at; or this look's, {due.occasion.now:g}, if there has been none."
            )


def check_losses(intake: Intake, monitor: Monitor, due: Prediction, key: np.uint64) -> None:
    if fewer := intake.if_the_unseen_have_left():
        ruling = monitor.predict(fewer, due.occasion, key).ruling
        if DECISIONS[ruling] != DECISIONS[due.ruling]:
            raise InputError(
                f"{intake.data.source}: some patients were last seen alive long before this look. "
                f"The decision is {DECISIONS[due.ruling]} if their follow-up resumes, and "
                f"{DECISIONS[ruling]} if they have left. Add a column `lost`, with 1 for those "
                "who have left the trial and 0 for the others."
            )
