"""The errors that users see. Each message names the cause."""


class RtaError(Exception):
    """Base of every error raised on purpose."""


class InputError(RtaError, ValueError):
    """A file, an array or a setting cannot be used."""


class UnavailableError(RtaError):
    """The request is valid, but the data cannot answer it yet."""


class DaemonError(RtaError):
    """The daemon cannot be reached, or refused the request."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status
