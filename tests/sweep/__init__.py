"""The sweep: plausible specs of every design, drawn at random and checked against themselves.

    python -m tests.sweep DESIGN COUNT [--first N] [--trials N]   the checks below
    python -m tests.sweep DESIGN COUNT --met                      calibrate, then retest "met"
    python -m tests.sweep DESIGN 1 --first N --show               print spec N as YAML

`make test` runs the first few specs of each design, and `make validate` a few hundred.

A design takes part by having a module here under its own name, such as `simon.py`, with:

    draw(rng)      A spec as a plain mapping, from a numpy Generator. It has values for all its
                   parameters, two or three scenarios, constraints, and a calibration that takes a
                   second or two. The frame sets `format`, `design` and the seed. A spec that is
                   refused is a failure.
    INVARIANCES    Functions that take a `Case` (see case.py), and state with `case.same_results`,
                   `case.same_analysis` or `case.same` what must not change. One that does not
                   apply to a spec returns at once. Its name is its row in the tables.

A module may also set any of the names in `designs.Settings`, in capitals: TRIALS, WEIGHT, and so
on. For example:

    def time_unit(case):
        days = case.changed({"time_unit": "days", "trial.delay": 7 * case.spec["trial"]["delay"]})
        case.same_results(days, scale={"duration": 7})

    def order_of_arms(case):
        swapped = case.changed({...})
        case.same_results(swapped, rename={"select_1": "select_2", "select_2": "select_1"})

    def origin_of_age(case):
        shifted = case.changed({...})
        case.same_analysis(shifted, patients=lambda row: row | {"age": float(row["age"]) + 10})

For every spec, the frame itself compares:

    tuned and reference    Every metric, where the design has a reference method.
    tuned and exact        Every metric that both give. A value from a theory may be off by
                           THEORY_ERROR. Where `exact_misfit` speaks, the spec counts as warned.
    analyze                It repeats the decisions of saved trials.
    order of rows          `analyze` gives the same statistics for the rows in another order.
    dates against days     And for dates in place of whole days, where trials have an `entry`.

Simulated values are compared by their standard errors. The limit rises with the number of
comparisons, so that a sound sweep of any size fails less than once in a thousand (gaps.py).
"""
