"""The tests that confirm a hypothesis, with their bounds, conditional power and estimates."""
