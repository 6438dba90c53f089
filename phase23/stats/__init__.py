"""Statistical building blocks. They know nothing of specs."""
