"""The cost of the promise beside pymoo, BoTorch and Optuna."""
