"""Speed and memory, through the public functions and the command line only.

`make bench` writes docs/benchmarks.md. A section is a module with a TITLE, a METHOD, `columns()`,
and `rows()`, which yields the cells of each row.
"""
