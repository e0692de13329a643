"""What the client raises and warns of."""


class MatrecError(Exception):
    """Any error of this client. `code` is stable, and `field` names the argument at fault."""

    def __init__(self, detail: str, code: str = "unreachable", field: str | None = None) -> None:
        super().__init__(f"{field}: {detail}" if field else detail)
        self.detail = detail
        self.code = code
        self.field = field


class ApiError(MatrecError):
    """The server refused a request, with this HTTP `status`."""

    def __init__(self, detail: str, code: str = "", field: str | None = None, status: int = 0) -> None:
        super().__init__(detail, code, field)
        self.status = status


class JobError(MatrecError):
    """A job failed, or was cancelled before it had an estimate."""


class MatrecWarning(UserWarning):
    """One of a result's warnings, with its stable `code`."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code
