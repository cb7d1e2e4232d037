"""The interruption of an FMU that hangs."""


class Hung(KeyboardInterrupt):
    """The user interrupted an FMU that hung. `result` is the run so far, where there is one."""

    def __init__(self, cause: str, result: object = None) -> None:
        super().__init__(cause)
        self.result = result
