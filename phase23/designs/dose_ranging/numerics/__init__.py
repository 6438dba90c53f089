"""The compiled core of a look: the evidence, the posterior, and the next doses."""
