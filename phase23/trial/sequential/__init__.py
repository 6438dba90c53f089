"""Boundaries, and the monitoring of a trial against them."""
