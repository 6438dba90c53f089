"""The compiled loops of the trial layer. Import them only where they are about to be called."""
