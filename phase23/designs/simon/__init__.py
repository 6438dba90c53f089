"""Simon's two-stage design for a single arm."""

from phase23.designs.simon.design import Simon

__all__ = ["Simon"]
