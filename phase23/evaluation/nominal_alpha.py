"""Which nominal alpha would keep a size that is missed."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

from phase23.evaluation.judgement import Examination
from phase23.evaluation.remarks import limits_a_size
from phase23.protocol.design import AnyDesign
from phase23.results.result import Verdict, flatten

ALPHAS = ("alpha", "alpha_two_sided")
MOST_TRIES = 4
MILDEST = 0.99  # the factor by which each try lowers alpha, at the least
CLEARLY = 0.5  # the share of its bound's reach by which a simulated size must pass the limit


def alpha_advice(
    examination: Examination, verdicts: Sequence[Verdict], searched: Collection[str]
) -> Iterator[str]:
    """Each alpha that is named has been tried, by the rule that the design itself has failed."""
    design = examination.design
    trial = flatten(design.spec.trial.model_dump(warnings=False))
    alphas = {path: value for path, value in trial if path.split(".")[-1] in ALPHAS and value}
    missed: dict[str, list[int]] = {}
    for index, verdict in enumerate(verdicts):
        if alphas and limits_a_size(verdict) and _is_clearly_missed(verdict):
            gaps = {path: abs(math.log(one / (verdict.max or 1))) for path, one in alphas.items()}
            missed.setdefault(min(gaps, key=gaps.__getitem__), []).append(index)
    for path, indices in missed.items():
        if path not in searched and f"trial.{path}" not in searched:
            stated = [examination.stated[index] for index in indices]
            methods = {one.scenario: examination.methods[one.scenario] for one in stated}
            sizes = replace(examination, stated=stated, methods=methods)
            yield from _lowered(sizes, path, alphas[path], [verdicts[index] for index in indices])


def _lowered(sizes: Examination, path: str, alpha: float, verdicts: list[Verdict]) -> Iterator[str]:
    simulation = sizes.evaluator.spec.simulation
    for _ in range(MOST_TRIES):
        alpha = _rounded_down(alpha * min(min(map(_shrinkage, verdicts)), MILDEST))
        design = _with_alpha(sizes.design, path, alpha)
        if any(design.problems()):
            return
        label = f"{sizes.label}, {path} {alpha}"
        trying = Examination(sizes.evaluator, design, label, sizes.stated, sizes.methods)
        trying.scan(simulation.trials)
        if sizes.checks:
            trying.check_theory(simulation.confidence)
        evaluator = sizes.evaluator.aside(label)
        verdicts = trying.judge(evaluator, simulation.confidence, "Trying a lower alpha").verdicts
        if all(verdict.met for verdict in verdicts):
            worst = min(verdicts, key=_shrinkage)
            yield (
                f"A nominal alpha of {alpha:g} would do: with it, `{worst.metric}` in "
                f"{worst.scenario} is {(worst.check or worst).value:.3g}. That costs power, so set "
                f"trial.{path} to it and calibrate, or add `{path}` to calibration.search."
            )
            return


def _is_clearly_missed(verdict: Verdict) -> bool:
    """Otherwise more trials are the remedy."""
    if verdict.met or verdict.value is None or verdict.bound is None or verdict.max is None:
        return False
    reach = verdict.bound - verdict.value
    return bool(verdict.check) or verdict.value - CLEARLY * reach > verdict.max


def _shrinkage(verdict: Verdict) -> float:
    """A size is about proportional to the nominal alpha."""
    check, size = verdict.check, verdict.bound or 0
    if check and check.value and not check.passed:
        size = max(size, check.value + (check.se or 0))
    return (verdict.max or 0) / size if size else math.inf


def _rounded_down(value: float) -> float:
    """To two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / unit + 1e-3) * unit:.2g}")


def _with_alpha(design: AnyDesign, path: str, alpha: float) -> AnyDesign:
    def changed(part: Any, steps: Sequence[str]) -> Any:
        if not steps:
            return alpha
        step, rest = steps[0], steps[1:]
        if isinstance(part, list):
            return [changed(one, rest) if at == int(step) else one for at, one in enumerate(part)]
        if isinstance(part, dict):
            return part | {step: changed(part[step], rest)}
        return part.model_copy(update={step: changed(getattr(part, step), rest)})

    return type(design)(changed(design.spec, ["trial", *path.split(".")]))
