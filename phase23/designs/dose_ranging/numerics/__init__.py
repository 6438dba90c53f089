"""The compiled core of a look: the totals by dose, the posterior, and the next doses."""
