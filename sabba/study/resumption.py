"""Bringing a study back from what `sabba.study.journal` wrote.

The archive and the evaluations are what was paid for, and they always come back. The loops' memory
is only a plan: where this version cannot use it, the run plans afresh from the archive.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from fidelity.provider import Failure
from sabba.core.answers import Answer
from sabba.core.loop import Loop
from sabba.execution.calls import TIMED_OUT
from sabba.outer.designs import GivenDesigns
from sabba.outer.driver import OptimizerLoop
from sabba.result import FailedEvaluation, Status
from sabba.search.optimizer import SearchLoop
from sabba.storage.codec import rebuilt
from sabba.storage.results import steps_from_data
from sabba.storage.run_file import Reader, RunFileError
from sabba.study.journal import timeouts
from sabba.study.outage import Outage
from sabba.study.rounds import LOST, Round
from sabba.study.state import State
from sabba.versions import __version__

# Options that a run may change when it goes on from its file without planning anew.
_NOT_AIMS = ("budget", "time_limit", "designs", "batch", "data")
# What stored data of another layout raises when it is taken apart.
_MISFITS = (KeyError, IndexError, TypeError, ValueError, AttributeError)


def read_checkpoint(file: Reader) -> dict[str, Any] | None:
    checkpoint = file.get("checkpoint")
    if checkpoint is not None and "settings" not in checkpoint:
        raise RunFileError(f"the run file {file.path} is damaged: it has no settings")
    return checkpoint


def resume(state: State, file: Reader, checkpoint: dict[str, Any]) -> None:
    """Fill a new `state` as it was when the last evaluation in `file` had come in."""
    try:
        _read_archive(state, file)
        _read_rounds(state, file, checkpoint)
    except RunFileError:
        raise
    except _MISFITS as error:
        raise RunFileError(f"the run file {file.path} is damaged: {error!r}") from error
    if not state.context.region.allows(state.archive.u).all():
        raise RunFileError(
            f"{file.path} holds a run of another problem: it has designs that break these "
            "constraints. Give another path"
        )
    _restore_loops(state, file, checkpoint)
    more_time = _has_more_time(state, checkpoint)
    if current := state.round:
        # A round that was cut to fit a larger budget may not fit this one.
        if current.complete or more_time or state.options.budget < _budget(checkpoint):
            state.close_round()
        else:
            state.restart_lost(current.tasks[i].row for i in current.unanswered())
    ended = (file.get("result") or {}).get("status") == Status.FAILED
    if state.round is None and state.outage.is_proven(state.archive, ending=ended):
        # The simulator was broken, and the user has presumably mended it since.
        state.outage.forgive(state.archive)
        if not state.archive.level.any():
            state.failures, state.failures_after = [], state.rounds
    if more_time:
        _retry_timed_out(state, file)
    state.context.clock.cost_before = state.cost


def _has_more_time(state: State, checkpoint: dict[str, Any]) -> bool:
    """Whether a timeout has been raised. A study that only reads the file has no path."""
    pairs = zip(timeouts(state), checkpoint.get("timeouts", ()), strict=False)
    return state.options.path is not None and any(now > before for now, before in pairs)


def _retry_timed_out(state: State, file: Reader) -> None:
    reasons = {r["row"]: r["failure"]["reason"] for r in file.scan("evaluations") if "failure" in r}
    failed = np.flatnonzero(state.archive.failed).tolist()
    if rows := [row for row in failed if reasons.get(row, "").startswith(TIMED_OUT)]:
        state.archive.set(np.array(rows), failed=False)
        outage = state.outage
        outage.rows = [row for row in outage.rows if row not in rows]
        outage.doubtful = [row for row in outage.doubtful if row not in rows]
        state.notify("The timeout was raised, so designs that had timed out may be tried again.")


def _budget(checkpoint: dict[str, Any]) -> float:
    return checkpoint["settings"]["budget"] or float("inf")


def _read_archive(state: State, file: Reader) -> None:
    """Columns that this version lacks are passed over, and those that the file lacks stay blank."""
    blank = state.archive.take_changes()
    for changes in file.scan("archive"):
        columns = {name: c for name, c in changes["columns"].items() if name in blank["columns"]}
        state.archive.apply_changes(blank | changes | {"columns": columns})


def _read_rounds(state: State, file: Reader, checkpoint: dict[str, Any]) -> None:
    state.rounds, state.failures_after = checkpoint["round"], checkpoint["failures_after"]
    state.notices, state.history = checkpoint["notices"], steps_from_data(checkpoint)
    state.outage = rebuilt(Outage, checkpoint["breakdown"])
    current = state.round = checkpoint["open"] and Round.from_data(state.rounds, checkpoint["open"])
    failures = []
    for record in file.scan("evaluations"):
        number, row = record["round"], record["row"]
        answer: Answer | Failure
        if "failure" in record:
            answer = rebuilt(Failure, record["failure"])
        else:
            answer = rebuilt(Answer, record["answer"] | ({} if record["kept"] else {"state": LOST}))
        if current and number == current.number:
            current.receive(current.position[row], answer)
        elif isinstance(answer, Answer):
            # A row that was started again has no state, and a cheaper model keeps none.
            if state.archive.level[row] and record.get("model") is None:
                state.archive.states[row] = answer.state
        elif number > state.failures_after:
            failure = FailedEvaluation(record["x"], answer.reason, answer.detail)
            failures.append(((number, row), failure))
    state.failures = [failure for _, failure in sorted(failures, key=lambda pair: pair[0])]


def _restore_loops(state: State, file: Reader, checkpoint: dict[str, Any]) -> None:
    loop, stored, settings = state.loop, checkpoint["settings"], state.settings
    same_aims = all(stored.get(k) == v for k, v in settings.items() if k not in _NOT_AIMS)
    ours = checkpoint["version"] == __version__
    fitted = _restore(state.given, checkpoint["given"], same_aims=same_aims, ours=ours)
    if stored["optimizer"] == settings["optimizer"]:
        fitted &= _restore(loop, checkpoint["loop"], same_aims=same_aims, ours=ours)
    else:
        loop.restore(loop.memory(), same_aims=False)
    if isinstance(loop, OptimizerLoop):
        loop.replay(file.records("optimizer"))
    if same_aims and state.history:
        (loop if isinstance(loop, SearchLoop) else state.given).gap = state.history[-1].gap
    if not fitted:
        state.notify(
            "The run file is from another version of sabba. Every evaluation in it is reused, but "
            "the search was planned afresh, so it may differ from an unbroken run."
        )


def _restore(
    part: GivenDesigns | Loop,
    stored: dict[str, Any],
    *,
    same_aims: bool,
    ours: bool,
) -> bool:
    """Give `part` its memory, or else each field that it can take. Returns whether all fitted."""
    kept = part.memory()
    if ours and stored.keys() == kept.keys():
        with suppress(*_MISFITS):
            part.restore(stored, same_aims=same_aims)
            return True
    for name, value in _without_surrogates(stored).items():
        if name in kept:
            with suppress(*_MISFITS):
                part.restore(kept | {name: value}, same_aims=False)
                kept[name] = value
    part.restore(kept, same_aims=False)
    return False


def _without_surrogates(memory: dict[str, Any]) -> dict[str, Any]:
    """A surrogate reads its memory only at its next fit, too late to find that it cannot."""
    return {
        name: _without_surrogates(value) if isinstance(value, dict) else value
        for name, value in memory.items()
    } | ({"surrogate": None} if "surrogate" in memory else {})
