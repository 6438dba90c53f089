"""Running procedures: streams, chunks, workers, checkpoints and Monte Carlo error."""
