"""Multi-objective optimization of simulators with tunable fidelity, with error bars."""

from fidelity.box import Box
from fidelity.provider import Estimate, Failure, Request
from sabba.problem import Problem
from sabba.result import Result, Status
from sabba.variables import Integer, Log

__version__ = "0.1.0"

__all__ = [
    "Box",
    "Estimate",
    "Failure",
    "Integer",
    "Log",
    "Problem",
    "Request",
    "Result",
    "Status",
]
