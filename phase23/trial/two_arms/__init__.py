"""What the presets with two arms share: their wiring, words, exhibits and result keys."""
