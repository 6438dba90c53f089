import phase23
from benchmarks.measure import Row, calibration, cpu_seconds

TITLE = "Dose escalation"
EXAMPLE = "escalation_crm"
VARIANTS = {
    "A 24-patient CRM trial": {},
    "The same with pending patients": {"trial.accrual": {"rate": 0.5}, "trial.window": 8},
}


def seconds_a_trial(spec, method, trials):
    def work():
        phase23.simulate(spec, "third", trials=trials, jobs=1, method=method, comparators=False)

    return cpu_seconds(work, repeats=2) / trials


def rows():
    for what, overrides in VARIANTS.items():
        spec = phase23.load_spec(EXAMPLE, overrides)
        grid = seconds_a_trial(spec, "simulation", 10_000)
        quad = seconds_a_trial(spec, "reference", 25)
        yield Row(
            f"{what}: the grid against scipy's `quad`",
            f"{quad / grid:,.0f} times as fast ({grid * 1e6:.0f} µs and {quad * 1e3:.0f} ms "
            "a trial)",
            "at least 100",
            quad / grid >= 100,
        )
    cost = calibration(EXAMPLE)[0].cpu_seconds
    yield Row(
        f"{EXAMPLE}: the whole `calibrate` command", f"{cost:.0f} s", "under 120 s", cost < 120
    )
