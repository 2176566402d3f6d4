"""Whether runs survive kills, and whether any input is misread."""
