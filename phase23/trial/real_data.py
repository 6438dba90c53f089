"""What a design must know of the analysis of a real trial before it loads the engine."""

# The options of `analyze` that every design with planned looks reads.
LOOK_OPTIONS = ("look", "previous", "replay", "strata", "ties", "interim", "final")
OFF_PLAN = 0.05  # the share by which a count may miss its plan without a warning
