"""Reading one trial's data into the columns that a design asks for.

`formats` turns any file or data frame into Sheets of text, so that all that follows is the same
for each: `patients` joins them, `rows` selects, `endpoints` finds each column's cells, `reader`
reads them, and `cut` cuts. A doubt that can change the decision is a question: a refusal that
names the option which settles it.
"""

from phase23.inputs.trial_data.options import FileOptions
from phase23.inputs.trial_data.reader import TrialFile

__all__ = ["FileOptions", "TrialFile"]
