"""Every warm-up, in parallel processes, to fill Numba's cache."""

import importlib
import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.queues import SimpleQueue

from tqdm import tqdm

from localization_nodes import compiled
from localization_nodes.errors import InputError, LocalizationError
from localization_nodes.pipeline import warm_up
from localization_nodes.settings.schema import Settings

# These two take longest and share little code. The map server needs what both compile.
_PRIORITY = {"plane_registration": 0, "tie_points": 0, "map_server": 2}
_REFRESH_SECONDS = 0.2


def compile_all(settings: Settings) -> int:
    """Returns how many functions were not in the cache."""
    names = sorted(warm_up.WARM_UPS, key=lambda name: _PRIORITY.get(name, 1))
    done: set[str] = set()
    compiled.on_compiled(done.add)
    for name in names:
        importlib.import_module(f"{warm_up.__name__}.{name}")
    if not all(function.stats.cache_path for function in compiled.FUNCTIONS):
        raise InputError(f"nothing would be kept, since {compiled.NO_CACHE}")

    context = multiprocessing.get_context("spawn")
    reports: SimpleQueue[str] = context.SimpleQueue()
    with (
        ProcessPoolExecutor(min(_cores(), len(names)), context, _report_to, (reports,)) as pool,
        tqdm(None, "compiling", len(compiled.FUNCTIONS), unit=" functions", disable=None) as bar,
    ):
        runs = [pool.submit(warm_up.run_warm_up, name, settings) for name in names]
        try:
            is_running = True
            while is_running:
                is_running = bool(wait(runs, _REFRESH_SECONDS).not_done)
                while not reports.empty():
                    done.add(reports.get())
                bar.update(len(done) - bar.n)
            for run in runs:
                run.result()
        except BrokenProcessPool:
            raise LocalizationError(
                "a compiler process was killed, perhaps for lack of memory; run it again, on "
                "fewer cores if need be: taskset -c 0 localize compile"
            ) from None
        except KeyboardInterrupt:
            # The pool would finish its queue first. Cache files are written atomically.
            for worker in context.active_children():
                worker.kill()
            raise
        bar.update(len(compiled.FUNCTIONS) - bar.n)
    return len(done)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _report_to(reports: "SimpleQueue[str]") -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent ends its workers.
    compiled.on_compiled(reports.put)
