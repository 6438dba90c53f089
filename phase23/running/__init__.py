"""Running procedures: streams, chunks, workers and checkpoints."""
