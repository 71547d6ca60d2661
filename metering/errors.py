"""The error that a user can fix."""


class InputError(ValueError):
    """Bad input. The message names the place and the fix; the command line exits with 2."""
