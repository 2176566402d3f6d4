"""Find the true front of the PyBaMM cell, and store it. It takes three CPU minutes."""

import argparse

import numpy as np

from experiments.problems.levels.battery import STORED, find

if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    front, moved = find()
    np.save(STORED, np.c_[front.designs, front.values])
    print(f"{len(front.values)} designs; the last stage moved the front by {moved:.2%}")
