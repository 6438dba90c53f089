"""An endpoint, a statistic and a rule that the product does not have, each in one file."""
