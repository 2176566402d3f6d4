"""The default optimizer: look where the front is least certain, then measure it."""
