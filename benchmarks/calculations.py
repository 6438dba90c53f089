"""Bounds, sample sizes and the analysis of a data set, beside rpact and gsDesign."""

import math
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import phase23
from benchmarks.measure import duration, two_digits
from benchmarks.peers import Timed, named, timed_in_r
from benchmarks.saved_trial import saved_trial

TITLE = "Design and analysis, beside rpact and gsDesign"
METHOD = """\
The mean time of a call in a running session. In brackets is the peer's time over phase23's, so a
ratio below 1 means that the peer is faster. The run fails if the answers differ by more than 0.1%.

A design's call reads the spec and runs `simulate` with `method="exact"`, which also gives the
stopping probabilities and the expected size. Each call has another alpha, so that no cache helps.
The analysis starts from a CSV file, and gives the adjusted p-value, estimate and interval, and the
repeated interval. In R the log-rank statistics come from the package survival."""

CALLS = {"phase23": 50, "rpact": 3, "gsDesign": 50}
ALPHA, WARM_UP_ALPHA, ALPHA_STEP = 0.025, 0.02, 1e-5

MEANS = {
    "trial": {"endpoint": "normal", "benefit": "higher"},
    "truth": {"mean_difference": 0.3},
}
SURVIVAL = {
    "trial": {"accrual": {"duration": 28}, "follow_up": 12},
    "truth": {"median_control": 6, "hazard_ratio": 0.7},
}

RPACT_ANALYSIS = """function(looks) {{
    data <- read.csv({path!r})
    ends <- data$entry + data$time
    events <- {events} * seq_len(looks)
    z <- sapply(sort(ends[data$event == 1])[events], function(cut) {{
        seen <- data.frame(time = pmin(data$time, cut - data$entry), arm = data$arm,
            event = data$event == 1 & ends <= cut)[data$entry < cut, ]
        test <- survival::survdiff(survival::Surv(time, event) ~ arm, seen)
        (test$obs[2] - test$exp[2]) / sqrt(test$var[2, 2])
    }})
    design <- getDesignGroupSequential(kMax = 3, typeOfDesign = 'asOF', directionUpper = FALSE)
    input <- getDataset(overallEvents = events, overallLogRanks = z,
        overallAllocationRatios = rep(1, looks))
    getRepeatedConfidenceIntervals(design, input)
    getFinalPValue(getStageResults(design, input))
    getFinalConfidenceInterval(design, input)$medianUnbiased
}}"""


def columns():
    return ["Calculation", "phase23", named("rpact"), named("gsDesign")]


def rows():
    yield bounds("Bounds and inflation factor: 5 looks", 5, futility=False)
    yield bounds("The same with a futility bound", 5, futility=True)
    yield bounds("The same with 10 looks", 10, futility=True)
    yield survival_size("Events and patients of a survival trial: 5 looks, with futility", 5)
    yield analysis("Analysis of a survival trial of 450 patients")


def bounds(label, looks, futility):
    ours = timed_design(lambda alpha: document(MEANS, alpha, looks, futility), "inflation_factor")
    rpact = f"getDesignCharacteristics({rpact_design(looks, futility)})$inflationFactor"
    gsdesign = f"gsDesign({gsdesign_arguments(looks, futility)})$n.I[{looks}]"
    return beside(label, ours, timed_peer("rpact", rpact), timed_peer("gsDesign", gsdesign))


def survival_size(label, looks):
    ours = timed_design(lambda alpha: document(SURVIVAL, alpha, looks, True), "events_required")
    rpact = f"""getSampleSizeSurvival({rpact_design(looks, True)}, median2 = 6, hazardRatio = 0.7,
        accrualTime = c(0, 28), followUpTime = 12)$maxNumberOfEvents"""
    gsdesign = f"""gsSurv({gsdesign_arguments(looks, True)}, lambdaC = log(2) / 6, hr = 0.7,
        R = 28, T = 40, minfup = 12, method = 'Schoenfeld')$n.I[{looks}]"""
    return beside(label, ours, timed_peer("rpact", rpact), timed_peer("gsDesign", gsdesign))


def analysis(label):
    events = 120  # a look
    sizes = {"parameters.max_events": 3 * events, "parameters.max_patients": 450}
    spec = phase23.load_spec(document(SURVIVAL, ALPHA, 3, futility=False), sizes)
    with tempfile.TemporaryDirectory() as folder:
        trial = saved_trial(spec, "H1", Path(folder))
        looks = trial.keywords["look"]

        def estimate(look):
            return phase23.analyze(spec, trial.data, look=look).statistics["estimate"]

        ours = timed(estimate, looks, [looks] * CALLS["phase23"])
        work = RPACT_ANALYSIS.format(path=str(trial.data), events=events)
        return beside(label, ours, timed_in_r("rpact", work, looks, [looks] * CALLS["rpact"]), None)


def document(endpoint, alpha, looks, futility):
    trial = {"alpha": alpha, "beta": 0.1, "sized_for": "H1", "efficacy": {"family": "ld_obf"}}
    if futility:
        trial["futility"] = {"family": "hsd", "parameter": -2}
    return {
        "format": 1,
        "design": "group_sequential",
        "trial": trial | endpoint["trial"],
        "parameters": {"timing": [(look + 1) / looks for look in range(looks)]},
        "scenarios": {"H1": endpoint["truth"]},
    }


def rpact_design(looks, futility):
    arguments = f"kMax = {looks}, alpha = alpha, beta = 0.1, typeOfDesign = 'asOF'"
    if futility:
        arguments += ", typeBetaSpending = 'bsHSD', gammaB = -2, bindingFutility = FALSE"
    return f"getDesignGroupSequential({arguments})"


def gsdesign_arguments(looks, futility):
    lower = "test.type = 4, sfl = sfHSD, sflpar = -2" if futility else "test.type = 1"
    return f"k = {looks}, alpha = alpha, beta = 0.1, sfu = sfLDOF, {lower}"


def alphas(package):
    """The last is the same for all, so that their answers can be compared."""
    return [ALPHA - ALPHA_STEP * call for call in reversed(range(CALLS[package]))]


def timed_design(document_at: Callable[[float], dict], answer: str) -> Timed:
    def solve(alpha):
        return phase23.simulate(document_at(alpha), method="exact", jobs=1).derived[answer]

    return timed(solve, WARM_UP_ALPHA, alphas("phase23"))


def timed_peer(package: str, expression: str) -> Timed:
    return timed_in_r(package, f"function(alpha) {expression}", WARM_UP_ALPHA, alphas(package))


def timed(work: Callable[[float], float], warm_up: float, arguments: list[float]) -> Timed:
    """As `timed_in_r` does it."""
    work(warm_up)
    start = time.process_time()
    values = [work(argument) for argument in arguments]
    return Timed((time.process_time() - start) / len(arguments), values[-1])


def beside(label: str, ours: Timed, *peers: Timed | None) -> list[str]:
    cells = [label, duration(ours.seconds)]
    for peer in peers:
        if peer is None:
            cells.append("")
        elif math.isclose(peer.value, ours.value, rel_tol=1e-3):
            cells.append(f"{duration(peer.seconds)} ({two_digits(peer.seconds / ours.seconds)})")
        else:
            sys.exit(f"{label}: phase23 has {ours.value}, and a peer {peer.value}")
    return cells
