"""Reading one trial's data into the columns that a design asks for.

`formats` turns any file or data frame into a Sheet of text, so that all that follows is the same
for each: `rows` selects, `endpoints` finds each column's cells, `reader` reads them, `cut` cuts.
"""

from phase23.inputs.trial_data.options import FileOptions
from phase23.inputs.trial_data.reader import TrialFile

__all__ = ["FileOptions", "TrialFile"]
