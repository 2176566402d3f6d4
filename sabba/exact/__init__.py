"""ROBBO, BRS and knees on exact functions, over one SciPy solver."""
