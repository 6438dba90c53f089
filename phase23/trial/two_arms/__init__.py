"""What the presets with two arms share: their wiring, normal theory, exhibits and result keys."""
