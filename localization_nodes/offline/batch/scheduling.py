"""Spreading jobs over this machine's cores, or over a Dask cluster. Results come as they finish."""

import importlib
import logging
import os
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from localization_nodes.errors import InputError
from localization_nodes.offline.batch.job import Job, JobResult
from localization_nodes.offline.batch.worker_process import WorkerPool

_log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10
_dask_worker_pool = WorkerPool()

Finished = Generator[tuple[Job, JobResult], None, None]


def on_this_machine(jobs: Sequence[Job], workers: int | None) -> Finished:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool, threads = WorkerPool(), ThreadPoolExecutor(workers or cores)
    try:
        futures = {threads.submit(pool.run, job): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        pool.stop()
        threads.shutdown()
        pool.close()


def on_cluster(jobs: Sequence[Job], address: str) -> Finished:
    """Dask gives the job of a worker that dies to another."""
    try:
        distributed = importlib.import_module("distributed")  # Optional, and without types.
    except ImportError:
        raise InputError(
            '--scheduler needs Dask: pip install "localization_nodes[cluster]"'
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler {address}: {error}; give the address that `dask scheduler` printed"
        ) from None
    with client:
        if not client.nthreads():
            _log.warning("the scheduler at %s has no worker yet; waiting for one", address)
        futures = {
            client.submit(_run_on_dask_worker, job, pure=False, priority=-index): job
            for index, job in enumerate(jobs)
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except Exception as error:  # Whatever a worker or the lost scheduler raised.
                result = JobResult(f"the cluster could not run it: {type(error).__name__}: {error}")
            yield futures[future], result


def _run_on_dask_worker(job: Job) -> JobResult:
    return _dask_worker_pool.run(job)
