"""Geometry of Pareto fronts: rays, ROBBO, BRS, knees, their baselines and indicators."""
