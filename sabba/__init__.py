"""Multi-objective optimization of simulators with tunable fidelity, with error bars."""

from fidelity.box import Box
from fidelity.discretized import Discretized
from fidelity.iterative import Iterate, Iterative
from fidelity.monte_carlo import MonteCarlo
from fidelity.provider import Estimate, Failure, Request
from fidelity.quasi_monte_carlo import QuasiMonteCarlo
from fidelity.simulated_noise import SimulatedNoise
from fidelity.statistics import CVaR, Mean, Probability, Quantile, Std
from sabba.comparison.entry import compare, sweep
from sabba.exact.brs import brs
from sabba.exact.knees import knee
from sabba.exact.robbo import robbo
from sabba.exact.subfronts import subfront
from sabba.external.command import Command
from sabba.loading import load
from sabba.problem import Problem
from sabba.result import Result, Status
from sabba.run import optimize
from sabba.strategy import Strategy
from sabba.study import Study
from sabba.variables import Integer, Log

__version__ = "0.1.0"

__all__ = [
    "Box",
    "CVaR",
    "Command",
    "Discretized",
    "Estimate",
    "Failure",
    "Integer",
    "Iterate",
    "Iterative",
    "Log",
    "Mean",
    "MonteCarlo",
    "Probability",
    "Problem",
    "Quantile",
    "QuasiMonteCarlo",
    "Request",
    "Result",
    "SimulatedNoise",
    "Status",
    "Std",
    "Strategy",
    "Study",
    "brs",
    "compare",
    "knee",
    "load",
    "optimize",
    "robbo",
    "subfront",
    "sweep",
]
