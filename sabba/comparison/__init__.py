"""Strategies and thresholds side by side: what each costs, and how accurate it is."""
