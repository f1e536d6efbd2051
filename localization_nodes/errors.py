"""Errors that a user can act on."""


class LocalizationError(Exception):
    """A failure whose message names the cause and the cure, so it needs no traceback."""


class InputError(LocalizationError):
    """A file, message or setting cannot be used."""
