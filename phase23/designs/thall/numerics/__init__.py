"""The posterior of the two regressions, and the ratio R that follows from it."""
