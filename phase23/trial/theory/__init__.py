"""Normal theory for a plan: its operating characteristics and its size, without simulation."""
