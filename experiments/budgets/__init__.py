"""What a budget buys, beside BoTorch and Optuna, and how far `achieved` can be trusted."""
