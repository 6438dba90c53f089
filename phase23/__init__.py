"""Simulate, calibrate and run seamless phase II/III clinical trial designs."""
