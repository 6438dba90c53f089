"""A tuned Inoue trial against the paper's nested Gibbs sampler, and the cost of a calibration."""

import phase23
from benchmarks.measure import Row, calibration, cpu_seconds
from benchmarks.released import trial_costs

TITLE = "The Inoue design"

EXAMPLE, SCENARIOS = "inoue_nsclc_published", ["H0", "H1"]
TRIALS, REFERENCE_TRIALS = 2000, 32
TABLE_1 = "scenarios.H1.pi_E", 0.6  # what the paper's counts of local control imply
AIMS = "--set", "{}={}".format(*TABLE_1), "--set", "constraints.1.min=0.8"
CALIBRATION = EXAMPLE, *AIMS, "--no-comparators"


def cost_of_a_look(method, trials, overrides=None):
    """The CPU seconds of a look, and the looks of a trial.

    The few reference trials may be shorter or longer than most, so costs are compared by look.
    """
    spec = phase23.load_spec(EXAMPLE, overrides)
    options = {"method": method, "jobs": 1, "comparators": False}
    results = []

    def work():  # the first call only compiles
        results.append(
            phase23.simulate(spec, SCENARIOS, trials=trials if results else 2, **options)
        )

    seconds = cpu_seconds(work, repeats=1) / (trials * len(SCENARIOS))
    looks = sum(
        look * scenario.metrics[f"{reason}_{look}"].value / len(SCENARIOS)
        for scenario in results[-1].scenarios.values()
        for reason in ("efficacy", "futility")
        for look in range(1, len(results[-1].derived["times"]) + 1)
    )
    return seconds / looks, looks


def rows():
    tuned_look, looks = cost_of_a_look("simulation", TRIALS)
    tuned, reference = tuned_look * looks, cost_of_a_look("reference", REFERENCE_TRIALS)[0] * looks
    yield Row("A tuned trial, averaged over H0 and H1", f"{1e3 * tuned:.2f} ms")
    yield Row("The same with the paper's nested Gibbs sampler", f"{1e3 * reference:.0f} ms")
    ratio = reference / tuned
    yield Row("Tuned cost over reference cost", f"1/{ratio:,.0f}", "at most 1/100", ratio >= 100)
    share = trial_costs(EXAMPLE, SCENARIOS, TRIALS).ratio
    yield Row("Tuned cost over that of release 0.1.0", f"{share:.2f}", "at most 0.5", share <= 0.5)
    vague = {"trial.priors.eta": {"mean": 1, "variance": 100}}
    look, looks = cost_of_a_look("simulation", TRIALS // 4, vague)
    yield Row("A tuned trial with var(η) = 100", f"{1e3 * look * looks:.2f} ms")

    usage, result = calibration(*CALIBRATION)
    cost, size = usage.cpu_seconds / reference, result.objective.value
    met, total = sum(one.met for one in result.constraints), len(result.constraints)
    memory = usage.megabytes
    yield Row("Calibrating constant cutoffs at π_E = 0.60: CPU time", f"{usage.cpu_seconds:.0f} s")
    yield Row("The same in reference trials", f"{cost:,.0f}", "at most 1,500", cost <= 1500)
    yield Row("Its constraints met at 95% confidence", f"{met} of {total}", "all", met == total)
    yield Row("Its mean sample size over H0 and H1", f"{size:.0f}", "at most 600", size <= 600)
    yield Row("Its memory", f"{memory:.0f} MB", "under 2,000 MB", memory < 2000)
