"""Trade a lithium-ion cell's energy against its power in PyBaMM, on a ladder of three models.

SPM ignores the electrolyte, SPMe approximates it, and DFN resolves it. They agree on thin
electrodes. On thick ones at a high rate the electrolyte runs dry, and both cheap models go wrong.
DFN's solver fails on a few such designs; the run records that, and goes on.
"""

import os

import numpy as np

import sabba

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
import pybamm  # pip install pybamm

CELL = pybamm.ParameterValues("Chen2020")  # An LG M50, of 5 Ah.
ELECTRODES = ("Negative electrode", "Positive electrode")
FIXED_MASS = 0.029  # kg, for foils, separator and can
COATING_MASS = 0.040  # kg, for both electrodes at the thickness of the M50
BUILT = {}


def build(name):
    """A model is built once, with the design as its inputs."""
    model, cell = getattr(pybamm.lithium_ion, name)(), CELL.copy()
    thickness, rate = pybamm.InputParameter("thickness"), pybamm.InputParameter("rate")
    for electrode in ELECTRODES:
        cell[f"{electrode} thickness [m]"] *= thickness
    cell["Current function [A]"] = rate * thickness * CELL["Nominal cell capacity [A.h]"]
    meshes = model.default_submesh_types
    for layer in ("negative electrode", "separator", "positive electrode"):
        meshes[layer] = pybamm.SymbolicUniform1DSubMesh
    simulation = pybamm.Simulation(model, parameter_values=cell, submesh_types=meshes)
    # The first solve affects the last digits of later ones, so every process makes the same one.
    simulation.solve([0, 1], inputs={"thickness": 1.0, "rate": 1.0})
    return simulation


def discharge(name, x):
    """Energy in Wh/kg and mean power in W/kg, at a constant current down to 2.5 V."""
    thickness, rate = x
    if name not in BUILT:
        BUILT[name] = build(name)
    solution = BUILT[name].solve([0, 7200 / rate], inputs={"thickness": thickness, "rate": rate})
    seconds = np.linspace(0, solution.t[-1], 200)
    power = solution["Power [W]"](seconds).mean() / (FIXED_MASS + COATING_MASS * thickness)
    return power * seconds[-1] / 3600, power


def spm(x):
    return discharge("SPM", x)


def spme(x):
    return discharge("SPMe", x)


def dfn(x):
    return discharge("DFN", x)


problem = sabba.Problem(
    sabba.Models([spm, spme, dfn], cost=[1, 5, 29]),  # Mean times over the bounds, beside SPM's.
    variables={"thickness": (0.4, 1.6), "rate": (0.5, 4.0)},  # Times the M50's, and in C.
    objectives={"energy": "max", "power": "max"},
)

if __name__ == "__main__":
    result = sabba.optimize(problem, rtol=0.04, budget=2000, seed=0)
    print(result)
