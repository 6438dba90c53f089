"""What the engine and a design promise each other."""
