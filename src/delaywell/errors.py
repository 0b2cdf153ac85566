"""The two errors and the one warning that delaywell raises on purpose."""


class DelaywellError(Exception):
    """A failure with a message for people and a `cause`, the word that tables show as `status`."""

    def __init__(self, message: str, cause: str = "failed") -> None:
        super().__init__(message)
        self.cause = cause


class InputError(DelaywellError, ValueError):
    """The request is malformed, or outside what the method covers."""


class SolverError(DelaywellError, RuntimeError):
    """The computation ran, but its result cannot be trusted."""


class ValidityWarning(UserWarning):
    """A result was computed where its assumptions are strained."""
