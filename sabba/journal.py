"""What a study writes to its run file, and how it is read back.

Each evaluation is logged as it arrives. Each round starts with a checkpoint: the archive's changed
rows go to a log, and then the round's tasks and the loops' memory replace the last ones. A
checkpoint counts only once that second write is done, so a kill at any moment leaves a whole one.
"""

from __future__ import annotations

from dataclasses import astuple, replace
from typing import Any

from fidelity.box import Array
from fidelity.provider import Failure
from sabba.answers import Answer
from sabba.archive import Archive
from sabba.loop import Task
from sabba.result import FailedEvaluation
from sabba.rounds import LOST, Round
from sabba.storage.codec import storable
from sabba.storage.run_file import Reader, RunFile


class Journal:
    def __init__(self, file: RunFile) -> None:
        self.file = file
        self._number = (file.get("checkpoint") or {"number": -1})["number"]

    def log_evaluation(
        self, round_number: int, row: int, x: Array, answer: Answer | Failure
    ) -> None:
        record: dict[str, Any] = {"round": round_number, "row": row, "x": x}
        if isinstance(answer, Failure):
            record["failure"] = vars(answer)
        else:
            kept = storable(answer.state)
            record |= {
                "answer": vars(answer if kept else replace(answer, state=None)),
                "kept": kept,
            }
        self.file.append("evaluations", record)

    def checkpoint(self, archive: Archive, current: Round | None, memory: dict[str, Any]) -> None:
        self._number += 1
        self.file.append("archive", {"number": self._number, **archive.take_changes()})
        tasks = current and [
            [astuple(task) for task in current.tasks],
            current.parts,
            current.max_cost,
            current.attempts,
        ]
        self.file.put(checkpoint={"number": self._number, "tasks": tasks, **memory})


def read_back(
    reader: Reader, checkpoint: dict[str, Any], archive: Archive
) -> tuple[Round | None, list[FailedEvaluation]]:
    """Fill `archive` as it was at the checkpoint. Returns the open round and earlier failures."""
    changes = {record["number"]: record for record in reader.records("archive")}
    for number in range(checkpoint["number"] + 1):
        archive.apply_changes(changes[number])
    current = None
    if checkpoint["tasks"]:
        tasks, *rest = checkpoint["tasks"]
        current = Round(checkpoint["round"], [Task(*task) for task in tasks], *rest)
    failures = []
    for record in reader.records("evaluations"):
        answer: Answer | Failure
        if "failure" in record:
            answer = Failure(**record["failure"])
        else:
            answer = Answer(**record["answer"] | ({} if record["kept"] else {"state": LOST}))
        if current and record["round"] == current.number:
            current.receive(current.position[record["row"]], answer)
        elif isinstance(answer, Failure):
            order = record["round"], record["row"]
            failures.append((order, FailedEvaluation(record["x"], answer.reason, answer.detail)))
        else:
            archive.states[record["row"]] = answer.state
    return current, [failure for _, failure in sorted(failures, key=lambda pair: pair[0])]
