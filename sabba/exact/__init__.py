"""ROBBO, BRS and knees on exact functions, over one SciPy solver."""

from sabba.exact.realizer import realizer_for

__all__ = ["realizer_for"]
