"""What a study writes to its run file. `sabba.study.resumption` reads it back.

Each evaluation is logged as it arrives. Each round starts with a checkpoint, one transaction that
logs the archive's changed rows and replaces the round's tasks and the loops' memory. The stored
result is only for readers: a run goes on from the checkpoint and the evaluations after it.
"""

from __future__ import annotations

import math
import time
from typing import Any

from fidelity.provider import Failure
from sabba.core.answers import Answer
from sabba.external.command import commands_of
from sabba.storage.results import save_result, steps_to_data
from sabba.storage.run_file import RunFile
from sabba.study.rounds import answer_to_data
from sabba.study.state import RUNNING, State
from sabba.versions import __version__

# The stored result is renewed at most this often, and takes at most a tenth of the time.
_SNAPSHOT_SECONDS, _SNAPSHOT_SHARE = 0.2, 0.1


def timeouts(state: State) -> list[float]:
    """The seconds allowed for an evaluation, and for a run of each of its programs."""
    own = [command.timeout for command in commands_of(state.problem.provider)]
    return [seconds or math.inf for seconds in (state.options.timeout, *own)]


class Journal:
    """A write that fails leaves both the file and the study whole, and can be tried again."""

    def __init__(self, file: RunFile, state: State) -> None:
        self.file, self._state = file, state
        stored = file.get("checkpoint")
        self._resumed = stored is not None
        self._saved_round = -1
        self._behind, self._stale, self._next_snapshot = False, False, 0.0

    def log_evaluation(self, row: int, answer: Answer | Failure) -> None:
        record: dict[str, Any] = {"round": self._state.rounds, "row": row, "x": self._state.x(row)}
        if (current := self._state.round) and row in current.position:
            record["model"] = current.tasks[current.position[row]].model
        self.file.append("evaluations", record | answer_to_data(answer))
        self._behind = True

    def begin_round(self) -> None:
        """Save the round in hand, unless that is done. No request may go out before."""
        if self._saved_round != self._state.rounds:
            if self._resumed:
                # The stored front stands until this run has one of its own, but not its status.
                if result := self.file.get("result"):
                    status = {"status": RUNNING.status.value, "message": RUNNING.message}
                    self.file.put(result=result | status)
                self._resumed = False
            else:
                self._stale = True
            self.checkpoint()
        self.refresh()

    def checkpoint(self) -> None:
        state, current = self._state, self._state.round
        changes = state.archive.take_changes()
        checkpoint = {
            "version": __version__,
            "settings": state.settings,
            "timeouts": timeouts(state),
            "round": state.rounds,
            "open": current and current.to_data(),
            "failures_after": state.failures_after,
            "breakdown": vars(state.outage),
            "notices": state.notices,
            **steps_to_data(state.history),
            "given": state.given.memory(),
            "loop": state.loop.memory(),
        }
        try:
            with self.file.transaction():
                for step in state.optimizer_steps:
                    self.file.append("optimizer", step)
                self.file.append("archive", changes)
                self.file.put(checkpoint=checkpoint)
        except BaseException:
            state.archive.changed.update(changes["rows"].tolist())
            raise
        state.optimizer_steps.clear()
        self._saved_round, self._behind = state.rounds, True

    def refresh(self) -> None:
        """Renew the stored result, if it is from an earlier round and there is time."""
        if self._stale and time.monotonic() >= self._next_snapshot:
            self.snapshot()

    def snapshot(self) -> None:
        began = time.monotonic()
        save_result(self.file, self._state.result())
        pause = (time.monotonic() - began) / _SNAPSHOT_SHARE
        self._next_snapshot = began + max(pause, _SNAPSHOT_SECONDS)
        self._behind = self._stale = False

    def close(self) -> None:
        try:
            if self._behind:
                self.snapshot()
        finally:
            self.file.close()
