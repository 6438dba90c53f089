"""Kernels of the select-and-test design."""
