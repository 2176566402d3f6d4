"""How often each provider's boxes miss the truth: sampled outputs, iterations and meshes.

`--meshed` is the number of designs for each output on meshes.
"""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from experiments.bounds import sampling, solvers
from experiments.runner.script import arguments, table

# The default of a request, and about what a study gives one output of a reported design.
_ALPHAS = (0.05, 0.001)


def main(argv: Sequence[str] | None = None) -> None:
    args = arguments(__doc__, argv, seed=0, meshed=25)
    plain, quasi, iterated, meshed = (
        (250, 250, 2, 1) if args.quick else (10_000, 4_000, 40, args.meshed)
    )
    alphas = _ALPHAS[:1] if args.quick else _ALPHAS
    sampled = pd.concat(
        sampling.misses(provider, trials, alphas, args.seed)
        for provider, trials in (("MonteCarlo", plain), ("QuasiMonteCarlo", quasi))
    )
    table(sampled, args.out / "bounds-sampling.csv")
    table(solvers.iterations(iterated, args.seed), args.out / "bounds-iterations.csv")
    table(solvers.meshes(meshed, args.seed), args.out / "bounds-meshes.csv")


if __name__ == "__main__":
    main()
