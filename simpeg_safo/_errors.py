"""The package's exception and warnings."""


class InputError(ValueError):
    """A file, argument or combination of parts that cannot be used. The message says why."""


class InputWarning(UserWarning):
    """Input that can be used, but probably is not what was meant."""


class ConvergenceWarning(UserWarning):
    """A run ended without reaching its target. Its result is the best that it found."""
