"""Staff a help desk in SimPy: an integer variable, and a limit on a noisy output."""

import numpy as np
import simpy  # pip install simpy

import sabba

CALLS = 40  # in one rush, one every 2 minutes on average


def rush(x, rng):
    """One replication. Better tools raise the agents' speed, at a price."""
    agents, speed = x
    env = simpy.Environment()
    desk = simpy.Resource(env, capacity=int(agents))
    minutes, lost = [], []

    def call(arrival, work, patience):
        yield env.timeout(arrival)
        with desk.request() as turn:
            answered = turn in (yield turn | env.timeout(patience))
            if answered:
                yield env.timeout(work / speed)
        minutes.append(env.now - arrival)
        lost.append(not answered)

    for arrival in rng.exponential(2, CALLS).cumsum():
        env.process(call(arrival, rng.lognormal(1.7, 0.6), rng.exponential(8)))
    env.run()
    return agents * (20 + 10 * speed**2), np.mean(minutes), np.mean(lost)


problem = sabba.Problem(
    sabba.MonteCarlo(rush, vectorized=False, exact="expense"),
    variables={"agents": sabba.Integer(2, 6), "speed": (0.8, 2.0)},
    objectives={"expense": "min", "minutes": "min"},
    limits={"lost": (None, 0.05)},
)

if __name__ == "__main__":
    result = sabba.optimize(problem, rtol=0.05, seed=0)
    print(result)
