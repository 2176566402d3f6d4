"""Runs on designs that come from elsewhere: at random, from pymoo, or from the user."""
