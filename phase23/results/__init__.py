"""What the verbs return and store, with its Monte Carlo error."""
