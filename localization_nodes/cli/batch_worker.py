"""A process of `localize batch`: for each line of JSON it runs a command, and answers in one."""

import json
import logging
import os
import queue
import sys
import threading
import traceback
from pathlib import Path
from typing import Any

from localization_nodes.cli.main import main
from localization_nodes.errors import LocalizationError
from localization_nodes.offline.batch.job import LOG


def serve() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # As `main` does, before NumPy loads.
    logging.basicConfig(format="localize: %(message)s")
    jobs = queue.SimpleQueue[str]()
    threading.Thread(target=_listen, args=(jobs,), daemon=True).start()
    with os.fdopen(os.dup(sys.stdout.fileno()), "w") as answers:
        while True:
            print(json.dumps(_run(json.loads(jobs.get()))), file=answers, flush=True)


def _listen(jobs: "queue.SimpleQueue[str]") -> None:
    for line in sys.stdin:
        jobs.put(line)
    # The batch has ended or died. In that case the job is about to be given to another process.
    os._exit(0)


def _run(job: dict[str, Any]) -> dict[str, Any]:
    command, status = [], 1
    try:
        with Path(job["folder"], LOG).open("w") as log:
            for stream in (sys.stdout, sys.stderr):
                os.dup2(log.fileno(), stream.fileno())
        from localization_nodes.offline.batch.inputs import command_for

        if Path(job["working_folder"]).is_dir():  # For the file names in settings.
            os.chdir(job["working_folder"])
        command = command_for(Path(job["path"]), prefers_run=bool(job["run_flags"]))
        command += [*job["flags"], *job["run_flags"] * (command[0] == "run"), "-o", job["folder"]]
        status = main(command)
    except (LocalizationError, OSError) as error:
        logging.error("%s", error)
    except Exception as error:
        traceback.print_exc()
        logging.error("an unexpected %s: %s; see %s", type(error).__name__, error, LOG)
    sys.stdout.flush()
    return {"command": command, "status": status}


if __name__ == "__main__":
    serve()
