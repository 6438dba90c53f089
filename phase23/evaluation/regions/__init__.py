"""Finding the worst point of a region."""
