"""Scripts that measure the package and redraw the papers. Run as `python -m experiments.NAME`."""

from pathlib import Path

# A command needs no folder in its name: `experiments.growth` is `experiments.scaling.growth`.
_FOLDERS = ("papers", "scaling", "robustness", "runner")
__path__ += [str(Path(__file__).with_name(folder)) for folder in _FOLDERS]
