"""The search for design parameters, and their confirmation on fresh trials."""
