"""Simulated trials, beside rpact."""

import math
import sys
from pathlib import Path
from typing import NamedTuple

import phase23
from benchmarks.measure import duration, timed_trials, two_digits
from benchmarks.peers import named, timed_in_r

TITLE = "Simulated trials, beside rpact"
METHOD = """\
The time per trial of `simulate`, with all its metrics and estimates, and of rpact's
`getSimulation…` on the same trial. The specs are in `benchmarks/specs/`. The run fails if the two
powers differ by more than four standard errors. gsDesign does not simulate these trials.

With several arms on survival, rpact draws each stage's log-rank statistics from their normal
approximation. phase23 draws the patients, and so also gives the sample size and the duration. The
two count the second stage's events differently, so those agree only on average."""

SPECS = Path(__file__).parent / "specs"
TWO_STAGES = (
    "getDesignInverseNormal(typeOfDesign = 'noEarlyEfficacy', informationRates = c({}, 1))".format
)


class Trial(NamedTuple):
    label: str
    spec: str
    trials: int
    design: str  # in R, made before the timing
    simulation: str  # in R, of `design` and `trials`
    power: str  # its field in rpact's result
    rpact_trials: int


TRIALS = [
    Trial(
        "Two arms, survival: 900 patients, 4 looks",
        "two_arms",
        50_000,
        "getDesignGroupSequential(kMax = 4, typeOfDesign = 'asOF')",
        """getSimulationSurvival(design, median2 = 15.5, hazardRatio = 0.8, directionUpper = FALSE,
            accrualTime = c(0, 30), maxNumberOfSubjects = 900,
            plannedEvents = c(175, 350, 525, 700), maxNumberOfIterations = trials, seed = 1)""",
        "overallReject",
        5000,
    ),
    Trial(
        "Two arms, survival: 30,000 patients, 151 events, 3 looks",
        "rare_events",
        50_000,
        "getDesignGroupSequential(typeOfDesign = 'asOF', informationRates = c(53, 106, 151) / 151)",
        """getSimulationSurvival(design, median2 = 555, hazardRatio = 0.6, directionUpper = FALSE,
            accrualTime = c(0, 3), maxNumberOfSubjects = 30000, plannedEvents = c(53, 106, 151),
            longTimeSimulationAllowed = TRUE, maxNumberOfIterations = trials, seed = 1)""",
        "overallReject",
        500,
    ),
    Trial(
        "The better of two arms, survival: 700 patients",
        "select_survival",
        50_000,
        TWO_STAGES(0.25),
        """getSimulationMultiArmSurvival(design, activeArms = 2, typeOfShape = 'userDefined',
            effectMatrix = matrix(c(0.85, 0.7), 1), directionUpper = FALSE,
            effectMeasure = 'testStatistic', plannedEvents = c(120, 360),
            maxNumberOfIterations = trials, seed = 1)""",
        "rejectAtLeastOne",
        2000,
    ),
    Trial(
        "The best of four arms, means: 1,100 patients",
        "select_means",
        300_000,
        TWO_STAGES(0.25),
        """getSimulationMultiArmMeans(design, activeArms = 4, typeOfShape = 'userDefined',
            effectMatrix = matrix(c(0, 0.1, 0.2, 0.25), 1), stDev = 1,
            plannedSubjects = c(100, 400), maxNumberOfIterations = trials, seed = 1)""",
        "rejectAtLeastOne",
        2000,
    ),
    Trial(
        "The best of four arms, rates: 1,100 patients",
        "select_rates",
        300_000,
        TWO_STAGES(0.25),
        """getSimulationMultiArmRates(design, activeArms = 4, typeOfShape = 'userDefined',
            effectMatrix = matrix(c(0.3, 0.35, 0.4, 0.42), 1), piControl = 0.3,
            plannedSubjects = c(100, 400),
            maxNumberOfIterations = trials, seed = 1)""",
        "rejectAtLeastOne",
        2000,
    ),
    Trial(
        "Enrichment, means: 600 patients",
        "enrichment",
        50_000,
        TWO_STAGES(0.5),
        """getSimulationEnrichmentMeans(design, effectList = list(subGroups = c('S', 'R'),
                prevalences = c(0.5, 0.5), stDevs = 1, effects = matrix(c(0.3, 0.05), 1)),
            typeOfSelection = 'all', effectMeasure = 'testStatistic', threshold = 0.5,
            plannedSubjects = c(300, 600), maxNumberOfIterations = trials, seed = 1)""",
        "rejectAtLeastOne",
        2000,
    ),
]


def columns():
    return ["Trial", "phase23", named("rpact"), "Ratio", "Power: phase23", "rpact"]


def rows():
    for trial in TRIALS:
        spec = phase23.load_spec(SPECS / f"{trial.spec}.yaml")
        seconds, result = timed_trials(spec, "H1", trial.trials)
        power = result.scenarios["H1"].metrics["reject"].value
        work = f"{{design <- {trial.design}; function(trials) {trial.simulation}${trial.power}}}"
        peer = timed_in_r("rpact", work, warm_up=20, arguments=[trial.rpact_trials])
        error = math.sqrt(power * (1 - power) * (1 / trial.trials + 1 / trial.rpact_trials))
        if abs(power - peer.value) > 4 * error:
            sys.exit(f"{trial.label}: the power is {power:.3f}, and rpact's {peer.value:.3f}")
        theirs = peer.seconds / trial.rpact_trials
        times = duration(seconds), duration(theirs), two_digits(theirs / seconds)
        yield [trial.label, *times, f"{power:.3f}", f"{peer.value:.3f}"]
