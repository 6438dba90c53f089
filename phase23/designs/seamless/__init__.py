"""A seamless trial that the user composes from endpoints, looks and rules."""

from phase23.designs.seamless.design import Seamless

__all__ = ["Seamless"]
