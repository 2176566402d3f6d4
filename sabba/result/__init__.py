"""What a run returns, and its tables, plots and report."""

from sabba.result.methods import Design, Knee, Realizer, Result
from sabba.result.records import (
    Designs,
    Diagnostics,
    FailedEvaluation,
    Front,
    Level,
    Limited,
    Status,
    Step,
    Tally,
)

__all__ = [
    "Design",
    "Designs",
    "Diagnostics",
    "FailedEvaluation",
    "Front",
    "Knee",
    "Level",
    "Limited",
    "Realizer",
    "Result",
    "Status",
    "Step",
    "Tally",
]
