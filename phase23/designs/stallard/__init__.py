"""Select the best of several arms, then test it on the data of both stages.

Stallard and Todd (2003); Stallard (2010).
"""

from phase23.designs.stallard.design import Stallard

__all__ = ["Stallard"]
