"""Generators of problems. Each takes a random generator, and gives a noisy case with its front."""

from experiments.problems.families import basins, integers, limited, mixed, ridges

FAMILIES = {
    "wells": basins.wells,
    "gp": basins.gaussian_process,
    "valleys": ridges.valley,
    "kinks": ridges.kink,
    "jumps": ridges.jump,
    "penalties": ridges.penalty,
    "small-feasible": limited.small_feasible,
    "chance": limited.chance,
    "knapsack": integers.knapsack,
    "integers": integers.allocation,
    "mixed": mixed.mixed,
}
