"""Failures of the modem."""

from typing import Literal

Cause = Literal["silence", "clipping", "too-short", "wrong-profile"]


class SchemeError(ValueError):
    """The settings, or the samples' shape or rate, have no meaning. The message names the key."""


class DecodeError(RuntimeError):
    """A record gave no result. `cause` says which way it failed."""

    def __init__(self, cause: Cause, message: str) -> None:
        super().__init__(cause, message)
        self.cause = cause
        self.message = message

    def __str__(self) -> str:
        return self.message
