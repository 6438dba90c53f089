"""The long checks. `make validate` runs them and writes docs/validation/.

Each module has a TITLE and a `write(section)` that fills a `Section`.
"""
