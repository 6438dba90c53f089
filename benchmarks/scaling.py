"""Calibrations on many cores, replayed from the time of every task on one."""

from benchmarks.inoue import CALIBRATION as INOUE
from benchmarks.measure import Row, command_usage, recorded_calibration
from benchmarks.replay import MEGABYTE, measure_overhead, replay

TITLE = "Many cores, replayed"
NOTE = """\
These speed-ups are **replayed, not measured**. Each calibration runs on one core, which records the
time of every task, of pickling it and its value, and of the driver between tasks. The schedule is
then replayed for 8, 64 and 500 worker processes on one machine, with the overheads of the first
row. Each step waits for the one before, and the driver handles one task at a time. The replay knows
nothing of shared caches, memory bandwidth or a cluster's network. A speed-up is that of a run whose
workers are up, as in a second run from Python. The whole command also starts Python and loads the
kernels, first in the driver and then in the workers."""

CORES = (8, 64, 500)
TARGETS = (6.5, 25)  # on the first two
CALIBRATIONS = {
    "thall_cpt": ("thall_cpt",),
    "Inoue, π_E = 0.60": INOUE,
    "dose_optimization": ("dose_optimization",),
    "group_sequential": ("group_sequential",),
}
WITHOUT_TARGET = ("group_sequential",)


def rows():
    overhead = measure_overhead()
    shown = overhead.task, MEGABYTE * overhead.byte, overhead.batch
    yield Row(
        "Measured with two workers: the driver's time per task and per MB, and an empty batch",
        ", ".join(f"{1e3 * seconds:.2f} ms" for seconds in shown),
    )
    for name, arguments in CALIBRATIONS.items():
        yield from speed_ups(name, recorded_calibration(*arguments).recording, overhead)
    yield against_two_jobs(overhead)


def speed_ups(name, recording, overhead):
    seconds, start_up = recording.seconds, recording.start_up
    tasks, driver = recording.tasks, recording.driver_seconds / seconds
    yield Row(
        f"{name} on one core",
        f"{seconds:.0f} s; {len(tasks):,} tasks in {len(recording.batches) - 1} batches, the "
        f"longest {max(task.running for task in tasks):.2f} s; {driver:.1%} in the driver",
    )
    replayed = [replay(recording, cores, overhead) for cores in CORES]
    gains = [seconds / one for one in replayed]
    row = Row(f"{name}: replayed speed-up on 8, 64 and 500 cores", _times(gains))
    met = all(gain >= target for gain, target in zip(gains, TARGETS, strict=False))
    target = "at least {} and {}".format(*TARGETS)
    yield row if name in WITHOUT_TARGET else row._replace(target=target, met=met)
    whole = [(start_up + seconds) / (2 * start_up + one) for one in replayed]
    yield Row(f"{name}: the same for the whole command", _times(whole))


def against_two_jobs(overhead):
    recording = recorded_calibration("thall_cpt").recording
    replayed = 2 * recording.start_up + replay(recording, 2, overhead)
    real = command_usage("calibrate", "thall_cpt", "--jobs", 2).seconds
    what = "A check of the replay: the whole thall_cpt command on two cores, replayed and real"
    return Row(what, f"{replayed:.0f} s, {real:.0f} s")


def _times(gains):
    return ", ".join(f"{gain:.1f}" for gain in gains)
