"""Measuring one more design after a run, in the run's own way: its workers, timeout and file."""

from __future__ import annotations

import hashlib
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from fidelity.box import Array, Box
from fidelity.provider import Failure, Request, Splittable
from sabba.core.answers import Answer, check_answer
from sabba.core.archive import Archive
from sabba.core.loop import REALIZATION, Context
from sabba.core.options import Options
from sabba.core.targets import PrecisionTarget
from sabba.execution.calls import ExecutorLost
from sabba.execution.dispatcher import Dispatcher, InProcess
from sabba.execution.signals import Interrupts
from sabba.storage.codec import rebuilt
from sabba.storage.run_file import RunFileError, Writer
from sabba.study.evaluators import new_evaluator
from sabba.study.identity import require_same_meaning
from sabba.study.rounds import PIECES, answer_to_data, request_for

_LOG = "realizations"


class Measurer:
    """While this is entered it holds workers, once it needs them, and the run file at `path`."""

    def __init__(self, context: Context, path: Any) -> None:
        self._context, self._options, self._path = context, context.options, path
        self._stack, self._interrupts = ExitStack(), Interrupts()
        self._evaluator: InProcess | Dispatcher | None = None

    def __enter__(self) -> Self:
        self._log = self._stack.enter_context(closing(_Log(self._context, self._path)))
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def measure(self, u: Array, target: Array) -> tuple[Box | Failure, float]:
        """Refine one design in an archive of its own, so that the study stays as it was.

        Its recorded outputs are left in `recorded`.
        """
        problem, options = self._context.problem, self._context.options
        archive = Archive(len(u), len(problem.outputs), len(problem.outputs.recorded))
        archive.spread = self._context.archive.spread.copy()
        context = replace(self._context, archive=archive)
        row = archive.append(u)
        precision = PrecisionTarget(row, 0, target, 1 - options.confidence, strict=True)
        stream = context.rng(REALIZATION, *u.view(np.uint64).tolist())
        own = tuple(stream.integers(2**63, size=2).tolist())
        parts = PIECES * options.batch if isinstance(problem.provider, Splittable) else 1
        key = hashlib.sha256(
            np.r_[u, target, archive.spread, options.confidence, parts]
        ).hexdigest()
        x, earlier, level = problem.variables.to_user(u), self._log.answers(key), 0
        task = precision.task(archive)
        while task:
            request = request_for(context, task, x, np.inf, parts)
            request = replace(request, rng=stream.spawn(1)[0], common=own)
            answer = earlier[level] if level < len(earlier) else self._evaluate(request)
            task = None
            if isinstance(answer, Answer):
                archive.record(row, answer)
                task = precision.task(archive)
            if level >= len(earlier):
                self._log.add({"key": key, "level": level, "x": x, "last": not task}, answer)
            if isinstance(answer, Failure):
                return answer, float(archive.cost[row])
            level += 1
        self.recorded = archive.recorded[row]
        return archive.boxes(row), float(archive.cost[row])

    def _evaluate(self, request: Request) -> Answer | Failure:
        try:
            evaluator = self._evaluator = self._evaluator or self._start()
            evaluator.add([request])
            while not (ended := list(evaluator.answers())):
                if self._interrupts.cause:
                    raise KeyboardInterrupt
        except ExecutorLost as error:
            if self._options.executor is None:
                raise
            where = "in this process" if self._options.timeout is None else "on a local worker"
            _warn(f"The design is measured {where}, since {error}")
            self._options, self._evaluator = replace(self._options, executor=None), None
            return self._evaluate(request)
        return check_answer(ended[0][1], self._context.problem.outputs)

    def _start(self) -> InProcess | Dispatcher:
        provider, options = self._context.problem.provider, self._options
        if not isinstance(provider, Splittable) and options.workers:
            options = replace(options, workers=1)
        try:
            evaluator = new_evaluator(provider, options, self._interrupts)
        except TypeError:
            # Such a simulator cannot be sent to a process, so its run had threads.
            if options.executor is not None or options.workers:
                raise
            evaluator = new_evaluator(provider, self._on_a_thread(options), self._interrupts)
        return self._stack.enter_context(closing(evaluator))

    def _on_a_thread(self, options: Options) -> Options:
        return replace(options, executor=self._stack.enter_context(ThreadPoolExecutor(1)))


class _Log:
    """These evaluations in the run file. One that cannot take them does not stop the measuring."""

    def __init__(self, context: Context, path: Path | None) -> None:
        self._file: Writer | None = None
        if path is None:
            return
        try:
            self._file = file = Writer(path)
            file.require("optimize", {"schema": context.problem.schema.to_data()})
            require_same_meaning(file, context.problem)
            if file.get("checkpoint")["settings"]["seed"] != context.options.seed:
                raise RunFileError(f"{path} now holds another run")
        except (OSError, RunFileError) as error:
            self._give_up(error)

    def answers(self, key: str) -> list[Answer]:
        """Level by level, what is stored of a measurement; nothing if it cannot be continued."""
        records: list[dict[str, Any]] = []
        for record in self._file.scan(_LOG) if self._file else ():
            if record["key"] == key and "answer" in record:
                records[record["level"] :] = [record]
        if records and not (records[-1]["kept"] or records[-1]["last"]):
            return []
        return [rebuilt(Answer, record["answer"]) for record in records]

    def add(self, record: dict[str, Any], answer: Answer | Failure) -> None:
        if self._file is None:
            return
        try:
            self._file.append(_LOG, record | answer_to_data(answer))
        except OSError as error:
            self._give_up(error)

    def close(self) -> None:
        if file := self._file:
            self._file = None
            file.close()

    def _give_up(self, error: Exception) -> None:
        self.close()
        _warn(f"The design's evaluations are not kept in the run file: {error}")


def _warn(text: str) -> None:
    warnings.warn(text, RuntimeWarning, stacklevel=2)
