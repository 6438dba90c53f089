"""A real trial's earlier looks, rebuilt from the data as they stood then."""

from dataclasses import dataclass, field

import numpy as np

from phase23.designs.inoue.intake import Intake
from phase23.designs.inoue.model import Ruling
from phase23.designs.inoue.monitor import Monitor, Occasion, Prediction
from phase23.designs.inoue.patients import KnownPatients
from phase23.designs.inoue.spec import InoueSpec
from phase23.designs.inoue.timetable import Timetable

_FEW_DRAWS = 400  # enough to see that most earlier looks went on
_CLEAR = 5  # standard errors


@dataclass
class History:
    looks: list[Prediction] = field(default_factory=list)
    expanded_at: float | None = None
    overruled: list[Prediction] = field(default_factory=list)  # by `--expanded-at`

    @property
    def ending(self) -> Prediction | None:
        return self.looks[-1] if self.looks and self.looks[-1].stops else None


def rebuild(
    spec: InoueSpec, intake: Intake, timetable: Timetable, draws: int, key: np.uint64
) -> History:
    """Up to the first stop. With the same key, a look repeats the analysis that was made then."""
    history, recorded = History(), timetable.options.expanded_at
    monitors = Monitor(spec, min(draws, _FEW_DRAWS)), Monitor(spec, draws)
    for time, look in timetable.earlier:
        expanded_at = timetable.expansion_before(time, look) or history.expanded_at
        found = _predict(*monitors, intake.known_at(time), Occasion(time, look, expanded_at), key)
        may_expand = found.ruling in (Ruling.CONTINUE, Ruling.EXPAND, Ruling.UNEXPANDED)
        if recorded is not None and expanded_at is None and may_expand:
            expands = recorded <= time + timetable.leeway[look]
            ruling = Ruling.EXPAND if expands else Ruling.CONTINUE
            if found.ruling != ruling:
                history.overruled.append(found)
            found = found._replace(ruling=ruling)
        history.looks.append(found)
        if found.stops:
            break
        if found.ruling == Ruling.EXPAND:
            history.expanded_at = time if recorded is None else recorded
    return history


def _predict(
    quick: Monitor, full: Monitor, patients: KnownPatients, occasion: Occasion, key: np.uint64
) -> Prediction:
    """With few draws, if the trial clearly went on."""
    found = quick.predict(patients, occasion, key)
    if found.draws == full.plan.draws:
        return found
    successes = found.shares * found.draws
    margin = _CLEAR * np.sqrt(successes * (1 - found.shares) + _CLEAR)
    ends = (np.clip(successes + side * margin, 0, found.draws).astype(int) for side in (-1, 1))
    if not found.stops and all(quick.ruling_with(end, occasion) == found.ruling for end in ends):
        return found
    return full.predict(patients, occasion, key)
