"""Scripts that measure the package and redraw the papers. Run as `python -m experiments.NAME`."""
