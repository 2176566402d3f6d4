"""The docs' SLURM recipe, with dask-jobqueue's local jobs in the place of SLURM's."""

import logging
import os
import re
import time
from pathlib import Path

import sabba
from sabba.execution import executors
from tests.sabba.execution.support import assert_ended, lines
from tests.sabba.support import QUICK, assert_same, base, problem_of

ROOT = Path(sabba.__file__).parents[1]
LOOPBACK = "127.0.0.1"
OPTIONS = QUICK | {"designs": 8, "batch": 2}


def test_the_recipe_outlives_three_generations_of_workers(tmp_path, monkeypatch, caplog):
    import dask
    import dask_jobqueue
    from dask_jobqueue.local import LocalCluster

    class OneLocalJob(LocalCluster):
        def __init__(self, *, queue, walltime, worker_extra_args, **recipe):
            own = f"--host {LOOPBACK} --no-dashboard --dashboard-address {LOOPBACK}:0"
            scheduler = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
            arguments = [*worker_extra_args, *own.split()]
            super().__init__(worker_extra_args=arguments, scheduler_options=scheduler, **recipe)

        def adapt(self, *, minimum_jobs, maximum_jobs):
            return super().adapt(minimum_jobs=1, maximum_jobs=1)

    def simulate(x):
        """A worker answers two designs, and is still busy with its third when it retires."""
        if lines(tmp_path / "pids").count(str(os.getpid())) == 2:
            from distributed import get_worker

            # This is what a worker does at the end of its --lifetime.
            worker = get_worker()
            worker.loop.add_callback(worker.close_gracefully, reason="worker-lifetime-reached")
            while worker.status.name not in ("closing", "closed"):
                time.sleep(0.01)
            return base(x)
        with (tmp_path / "pids").open("a") as file:
            print(os.getpid(), file=file)
        return base(x)

    def optimize(problem, *, executor, path, timeout, batch):
        return real(problem, executor=executor, path=path, **OPTIONS)

    text = (ROOT / "docs" / "long-runs.md").read_text("utf-8")
    (recipe,) = (block for block in re.findall(r"```py\n(.*?)```", text, re.S) if "SLURM" in block)
    real, names = sabba.optimize, {"sabba": sabba, "problem": problem_of(simulate)}
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setattr(dask_jobqueue, "SLURMCluster", OneLocalJob)
    monkeypatch.setattr(sabba, "optimize", optimize)
    monkeypatch.setattr(executors, "_LOOK", 0.1)
    # Dask would otherwise wait 15 s for each retired worker to come back.
    impatient = dask.config.set({"distributed.deploy.lost-worker-timeout": "100ms"})
    with impatient, caplog.at_level(logging.WARNING, "sabba"):
        exec(recipe, names)
    assert_same(names["result"], real(problem_of(base), **OPTIONS))
    assert not names["result"].diagnostics.failures
    assert len(set(lines(tmp_path / "pids"))) >= 4
    assert "the Dask cluster has no workers" in caplog.text
    assert_ended(lines(tmp_path / "pids"))
