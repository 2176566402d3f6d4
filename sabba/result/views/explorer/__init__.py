"""The part of the report that can be explored: its data, and the scripts that draw it."""
