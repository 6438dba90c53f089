"""Exact calculations for two binary arms."""
