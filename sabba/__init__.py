"""Multi-objective optimization of simulators with tunable fidelity, with error bars."""

from fidelity.box import Box
from fidelity.discretized import Discretized
from fidelity.iterative import Iterate, Iterative
from fidelity.models import Models
from fidelity.monte_carlo import MonteCarlo
from fidelity.provider import Estimate, Failure, OutputError, Request, SimulationError
from fidelity.quasi_monte_carlo import QuasiMonteCarlo
from fidelity.simulated_noise import SimulatedNoise
from fidelity.statistics import CVaR, Mean, Probability, Quantile, Std
from sabba.comparison.comparison import Comparison
from sabba.comparison.entry import compare, sweep
from sabba.core.strategy import Strategy
from sabba.exact.brs import brs
from sabba.exact.knees import knee
from sabba.exact.robbo import robbo
from sabba.exact.subfronts import SubFront, subfront
from sabba.external.command import Command
from sabba.problem import Problem
from sabba.problem.choice import Choice
from sabba.problem.variables import Integer, Log
from sabba.result import (
    Design,
    Designs,
    Diagnostics,
    FailedEvaluation,
    Front,
    Knee,
    Level,
    Limited,
    Result,
    Status,
    Step,
    Tally,
)
from sabba.storage.run_file import RunFileError
from sabba.study.ask_tell import Study
from sabba.study.loading import load
from sabba.study.optimize import optimize
from sabba.versions import __version__ as __version__

__all__ = [
    "Box",
    "CVaR",
    "Choice",
    "Command",
    "Comparison",
    "Design",
    "Designs",
    "Diagnostics",
    "Discretized",
    "Estimate",
    "FailedEvaluation",
    "Failure",
    "Front",
    "Integer",
    "Iterate",
    "Iterative",
    "Knee",
    "Level",
    "Limited",
    "Log",
    "Mean",
    "Models",
    "MonteCarlo",
    "OutputError",
    "Probability",
    "Problem",
    "Quantile",
    "QuasiMonteCarlo",
    "Request",
    "Result",
    "RunFileError",
    "SimulatedNoise",
    "SimulationError",
    "Status",
    "Std",
    "Step",
    "Strategy",
    "Study",
    "SubFront",
    "Tally",
    "brs",
    "compare",
    "knee",
    "load",
    "optimize",
    "robbo",
    "subfront",
    "sweep",
]
