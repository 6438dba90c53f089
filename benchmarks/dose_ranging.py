import phase23
from benchmarks.measure import Row, calibration, cpu_seconds

TITLE = "Dose ranging"
EXAMPLE = "berry_dose_ranging"


def seconds_per_trial(method, trials):
    def work():
        phase23.simulate(EXAMPLE, "H1", trials=trials, jobs=1, method=method, comparators=False)

    return cpu_seconds(work) / trials


def rows():
    tuned, sampled = seconds_per_trial("simulation", 2000), seconds_per_trial("reference", 8)
    yield Row(
        f"A trial of {EXAMPLE}: the Gaussian posterior against a Gibbs sampler in numpy, with "
        "2,000 draws at each look",
        f"{sampled / tuned:.0f} times as fast ({tuned * 1e6:.0f} µs and {sampled * 1e3:.0f} ms "
        "per trial)",
        "at least 100",
        sampled / tuned >= 100,
    )
    usage, result = calibration(EXAMPLE)
    yield Row(
        f"Calibrating {EXAMPLE}: the whole command, with its five scenarios and its comparator",
        f"{usage.cpu_seconds:.0f} s",
        "under 120 s",
        usage.cpu_seconds < 120 and bool(result.met),
    )
