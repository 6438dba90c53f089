"""The select-and-test design of Thall, Nguyen, Wang and Wolff (2012)."""

from phase23.designs.thall.design import Thall

__all__ = ["Thall"]
