"""Simon's design in words."""

from phase23.designs.simon.enumeration import TwoStage

CAVEATS = (
    "The type I error assumes that the futility rule is obeyed, and that the response rate "
    "without the treatment is known: there is no control arm.",
)


def rules(design: TwoStage) -> list[str]:
    n1, r1, n, r = design
    return [
        f"Stage 1 treats {n1} patients. The trial stops for futility if at most {r1} respond.",
        f"Otherwise it treats {n - n1} more. The result is positive if at least {r + 1} of "
        f"all {n} respond.",
    ]
