"""Which way of evaluating the options ask for."""

from __future__ import annotations

import warnings

from sabba.execution.dispatcher import Dispatcher, InProcess
from sabba.execution.executors import TIMEOUT_NOTICE, OnDask, OnExecutor, is_dask
from sabba.execution.signals import Interrupts
from sabba.study.ask_tell import Study


def evaluator_for(study: Study, interrupts: Interrupts) -> InProcess | Dispatcher:
    provider, options = study.problem.provider, study.options
    executor, batch, timeout = options.executor, options.batch, options.timeout
    if executor is not None:
        if timeout is not None:
            study.notify(TIMEOUT_NOTICE)
        if is_dask(executor):
            _mind_the_batch(study, sum(executor.nthreads().values()))
            return Dispatcher(provider, OnDask(provider, executor, batch, timeout))
        return Dispatcher(provider, OnExecutor(provider, executor, batch, timeout))
    if options.workers is None and timeout is None:
        return InProcess(provider, interrupts)
    from sabba.execution.workers import Workers

    count = options.workers or 1
    _mind_the_batch(study, count)
    return Dispatcher(provider, Workers(provider, min(count, batch), timeout))


def _mind_the_batch(study: Study, workers: int) -> None:
    batch = study.options.batch
    if workers > batch:
        notice = (
            f"batch={batch} keeps only {batch} of the {workers} workers busy; "
            f"set batch={workers} to use them all."
        )
        study.notify(notice)
        warnings.warn(notice, RuntimeWarning, stacklevel=5)
