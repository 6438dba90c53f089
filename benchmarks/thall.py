"""A tuned Thall trial against the paper's MCMC, and the cost of the example's calibration."""

import phase23
from benchmarks.measure import Row, calibration, cpu_seconds

TITLE = "The Thall design"

TRIALS, MCMC_TRIALS = 10_000, 30
# Every trial has both stages, so two analyses.
BOTH_STAGES = {"parameters": {"M1": 28, "M2": 67, "r1": 1e-30, "r2": 17.376}}  # the paper's sizes
VAGUE = {f"trial.priors.{term}.sd": 10 for term in ("event.0", "event.1", "toxicity.0")}


def seconds_a_trial(overrides, trials, method=None):
    spec = phase23.load_spec("thall_cpt", BOTH_STAGES | overrides)
    options = {"trials": trials, "method": method, "jobs": 1}
    return cpu_seconds(lambda: phase23.simulate(spec, "target2", **options), repeats=2) / trials


def rows():
    tuned, mcmc = seconds_a_trial({}, TRIALS), seconds_a_trial({}, MCMC_TRIALS, "reference")
    yield Row("A tuned trial: three arms, both stages, 190 patients", f"{1e6 * tuned:.0f} µs")
    yield Row("The same with two 10,000-draw MCMC analyses", f"{1e3 * mcmc:.0f} ms")
    ratio = mcmc / tuned
    yield Row("Tuned cost over MCMC cost", f"1/{ratio:,.0f}", "at most 1/150", ratio >= 150)
    vague = seconds_a_trial(VAGUE, TRIALS // 10)
    yield Row(
        "A tuned trial with vague priors, more often integrated twice", f"{1e6 * vague:.0f} µs"
    )

    usage, result = calibration("thall_cpt")
    cost, size = usage.cpu_seconds / tuned, result.objective.value
    met, total = sum(one.met for one in result.constraints), len(result.constraints)
    memory = usage.megabytes
    yield Row("`calibrate thall_cpt`: CPU time from start-up", f"{usage.cpu_seconds:.0f} s")
    yield Row("The same in tuned trials", f"{round(cost, -3):,.0f}", "at most 600,000", cost <= 6e5)
    yield Row("Its constraints met at 95% confidence", f"{met} of {total}", "all", met == total)
    yield Row("Its mean sample size", f"{size:.1f}", "at most 156.5", size <= 156.5)
    yield Row("Its memory", f"{memory:.0f} MB", "under 1,000 MB", memory < 1000)
