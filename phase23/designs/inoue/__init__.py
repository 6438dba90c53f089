"""A phase II trial that grows into phase III (Inoue, Thall and Berry, 2002)."""

from phase23.designs.inoue.design import Inoue

__all__ = ["Inoue"]
