"""A trial composed of endpoints, looks and rules.

A design states a `plan.Plan`, and gets simulation, metrics, example trials and `analyze` from here.
"""
