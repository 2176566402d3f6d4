"""Choose a ship's speeds, with the evaluations in your own hands: a queue, a cluster, a lab."""

import numpy as np

import sabba

MILES = np.array([300, 200])  # in open sea, and along the coast
SWELL = np.array([2.0, 0.7])  # the mean loss of speed on each leg, in knots


def simulate(knots, n, rng):
    hours = MILES / (knots - SWELL * rng.uniform(0, 2, (n, 2)))
    return np.column_stack([hours.sum(axis=1), hours @ (knots**3 / 2000)])


problem = sabba.Problem(
    sabba.MonteCarlo(simulate),
    variables={"open_sea": (10, 20), "coast": (10, 20)},
    objectives={"hours": "min", "fuel": "min"},
)


def run_job(request):
    """Put your own way of running `request` here. Requests and estimates can be pickled."""
    try:
        return problem.provider.evaluate(request)
    except Exception as error:
        return sabba.Failure(str(error))


if __name__ == "__main__":
    # Every answer is kept in the run file, so this script can be stopped and started again.
    with sabba.Study(problem, seed=0, path="voyage.db") as study:
        jobs = []
        while not study.done:
            jobs += study.ask()  # Empty while the study waits for answers.
            if jobs:
                request = jobs.pop()  # Answers may come in any order.
                study.tell(request, run_job(request))
        result = study.result()
    print(result)
