"""Speed and memory, through the public functions and the command line only.

`make bench` writes docs/benchmarks.md. A section is a module with a TITLE, a METHOD, its COLUMNS
and a `rows()` that yields their cells.
"""
