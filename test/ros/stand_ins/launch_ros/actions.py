import os
import subprocess
from dataclasses import dataclass
from typing import Any

from ament_index_python.packages import get_package_prefix


@dataclass(kw_only=True, eq=False)
class Node:
    package: str
    executable: str
    namespace: str
    arguments: list
    parameters: list
    remappings: list
    additional_env: dict
    output: str
    respawn: bool
    respawn_delay: float
    sigterm_timeout: str
    on_exit: Any

    def execute(self, context):
        path = f"{get_package_prefix(self.package)}/lib/{self.package}/{self.executable}"
        command = [path, *self.arguments, "--ros-args"]
        for file in self.parameters:
            command += ["--params-file", file]
        for name, target in (("__ns", self.namespace), *self.remappings):
            command += ["-r", f"{name}:={target}"]
        process = subprocess.Popen(command, env={**os.environ, **self.additional_env})
        print(f"[INFO] [{self.executable}-0]: process started with pid [{process.pid}]", flush=True)
        context.running[self] = process
