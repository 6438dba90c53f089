"""Simulated trials of means and rates, at a cost that does not grow with their patients.

Outcomes come in the order of entry, so a look needs only a few points of three sequences: the
`arrivals`, the `randomization` list, and each group's running sums (`walks`). Only
the patients whose outcomes are lost are drawn one by one (`losses`).
"""
