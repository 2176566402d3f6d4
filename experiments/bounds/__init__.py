"""How often the error bounds of each provider miss the truth."""
