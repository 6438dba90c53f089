"""The posterior of the mixture model, and the future data sets that predictions need."""
