"""The study engine: ask and tell, rounds of evaluations, and going on from a run file."""
