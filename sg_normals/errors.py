"""What the library raises and warns with."""


class InputError(ValueError):
    """An argument or file cannot be used. The message says what is wrong and how to fix it."""


class InputWarning(UserWarning):
    """The input was used, but part of it is doubtful or was assumed."""


class ConvergenceError(RuntimeError):
    """A solver stopped before it reached its tolerance."""


class Cancelled(Exception):
    """The progress callback returned False."""
