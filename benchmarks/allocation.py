import phase23
from benchmarks.measure import Row, command_usage, cpu_seconds

TITLE = "Adaptive allocation and the patient horizon"


def seconds_a_trial(spec, method, trials):
    def work():
        phase23.simulate(spec, hyp=["H1"], trials=trials, jobs=1, method=method, comparators=False)

    return cpu_seconds(work) / trials


def rows():
    for every, reference_trials in ((10, 200), (1, 20)):
        spec = phase23.load_spec("berry_allocation", {"trial.looks": {"every": every}})
        exact = seconds_a_trial(spec, "simulation", 10_000)
        sampled = seconds_a_trial(spec, "reference", reference_trials)
        yield Row(
            f"berry_allocation with looks every {every}: the exact recurrence against 1,000 "
            "compiled posterior draws",
            f"{sampled / exact:.0f} times as fast ({exact * 1e6:.0f} µs and {sampled * 1e3:.1f} ms "
            "a trial)",
            "at least 20",
            sampled / exact >= 20,
        )
    for horizon in (10_000, 1_000_000):
        options = ("--set", f"trial.horizon={horizon}", "--jobs", 1)
        usage = command_usage("calibrate", "berry_horizon", *options)
        what = f"berry_horizon at a horizon of {horizon:,}: the whole `calibrate` command"
        yield Row(what, f"{usage.cpu_seconds:.1f} s")
