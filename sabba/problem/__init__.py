"""What the user states: variables, outputs, and the region in which designs may lie."""

from sabba.problem.definition import Problem, Schema

__all__ = ["Problem", "Schema"]
