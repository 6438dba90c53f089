"""The one analysis of a real trial: which look it is at, where it stands, and what follows."""
