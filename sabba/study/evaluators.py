"""Which way of evaluating the options ask for."""

from __future__ import annotations

import warnings
from typing import Protocol

from fidelity.provider import Provider
from sabba.core.options import Options
from sabba.execution.dispatcher import Dispatcher, InProcess
from sabba.execution.executors import TIMEOUT_NOTICE, OnDask, OnExecutor, is_dask
from sabba.execution.signals import Interrupts
from sabba.problem import Problem


class _Study(Protocol):
    problem: Problem
    options: Options

    def notify(self, text: str) -> None: ...


def evaluator_for(study: _Study, interrupts: Interrupts) -> InProcess | Dispatcher:
    """The evaluator of a run, which is also told of options that do not go together."""
    options = study.options
    if options.executor is not None and options.timeout is not None:
        study.notify(TIMEOUT_NOTICE)
    on_dask = is_dask(options.executor)
    workers = sum(options.executor.nthreads().values()) if on_dask else options.workers or 0
    if workers > options.batch:
        notice = (
            f"batch={options.batch} keeps only {options.batch} of the {workers} workers busy; "
            f"set batch={workers} to use them all."
        )
        study.notify(notice)
        warnings.warn(notice, RuntimeWarning, stacklevel=4)
    return new_evaluator(study.problem.provider, options, interrupts)


def new_evaluator(
    provider: Provider, options: Options, interrupts: Interrupts
) -> InProcess | Dispatcher:
    executor, batch, timeout = options.executor, options.batch, options.timeout
    if executor is not None:
        backend = (OnDask if is_dask(executor) else OnExecutor)(provider, executor, batch, timeout)
        return Dispatcher(provider, backend, interrupts)
    if options.workers is None and timeout is None:
        return InProcess(provider, interrupts)
    from sabba.execution.workers import Workers

    workers = Workers(provider, min(options.workers or 1, batch), timeout)
    return Dispatcher(provider, workers, interrupts)
