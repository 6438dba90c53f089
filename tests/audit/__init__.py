"""The audit: composed trials, drawn so that every pair of features meets, and held to their claims.

    python -m tests.audit                      every trial, as `make validate` does
    python -m tests.audit 17 40 --check error  some trials, or one of the checks
    python -m tests.audit 17 --show            a trial's features, and its spec as YAML

    features.py       What a trial can have, and what cannot go together. A new feature is an entry.
    drawing.py        Trials that cover every pair.
    draft.py          The spec that the features fill in, and its sizes.
    truths.py         Scenarios: the partial nulls, and alternatives.
    checks.py         The error, the coverage, and conditional power.
    analyses.py       `analyze` against saved trials.
    continuation.py   Patients still to come, and closed_test.py their test. Neither uses phase23.

It uses only the names in `phase23.__all__` and the files that they write.
"""
