"""Problems with several fidelities: published ladders, deceptive ones, and generators."""

from experiments.problems.levels import deceptive, drawn
from experiments.problems.levels.battery import BATTERY
from experiments.problems.levels.case import top_alone as top_alone
from experiments.problems.levels.momf import MOMF

LADDERS = MOMF | {"Battery": BATTERY}
GENERATORS = {
    "misleading": deceptive.misleading,
    "unrelated": deceptive.unrelated,
    "meshes": drawn.meshes,
    "iterations": drawn.iterations,
    "ladders": drawn.ladders,
}
