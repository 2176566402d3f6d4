"""The last step of `optimize`, which a stop signal leaves only seconds for."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

from sabba.execution.calls import ExecutorLost
from sabba.execution.signals import Abandoned, Interrupts
from sabba.result import Result, Status
from sabba.study.ask_tell import Study

# Seconds for each try: with the surrogate; from the measured designs alone; and, should a locked
# run file have used up those, without waiting for it.
_GRACES = (5.0, 3.0, math.inf)


def conclude(study: Study, interrupts: Interrupts, lost: ExecutorLost | None) -> Result:
    """End a study that a signal or a `lost` executor cut short. Close it, and give its result."""
    way_on = study.options.way_on
    for grace in _GRACES:
        try:
            with interrupts.within(grace):
                with _optional_write(study, interrupts):
                    if lost:
                        study.stop(Status.FAILED, f"The run stopped because {lost}\n{way_on}")
                    else:
                        message = f"The run was stopped by {interrupts.cause}. {way_on}"
                        study.stop(Status.INTERRUPTED, message)
                with _optional_write(study, interrupts):
                    study.close()
                return study.result()
        except Abandoned:
            abandon(study)
    raise AssertionError("the last try has no time limit")


def abandon(study: Study) -> None:
    """Give up the step that a signal has cut short. The run file has its last checkpoint."""
    study._abandon()
    study.notify(
        "The stop came in the middle of a long step, so this front rests on the designs so far "
        "alone, not on the search's surrogate."
    )


@contextmanager
def _optional_write(study: Study, interrupts: Interrupts) -> Iterator[None]:
    """After a signal, a front that cannot be stored for readers is still returned."""
    try:
        yield
    except OSError as error:
        if not interrupts.cause:
            raise
        study.notify(f"This result was not stored: {error}.")
