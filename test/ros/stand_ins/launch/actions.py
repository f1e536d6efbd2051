class DeclareLaunchArgument:
    def __init__(self, name, *, default_value=None, description):
        self.name, self.default_value, self.description = name, default_value, description

    def execute(self, context):
        if context.launch_configurations.setdefault(self.name, self.default_value) is None:
            raise RuntimeError(f"missing required argument '{self.name}'")


class OpaqueFunction:
    def __init__(self, *, function):
        self.execute = function


class LogInfo:
    def __init__(self, *, msg):
        self.msg = msg

    def execute(self, context):
        print(f"[INFO] [launch.user]: {self.msg}", flush=True)


class Shutdown:
    def __init__(self, *, reason):
        self.reason = reason

    def execute(self, context):
        context.is_shutdown = True
