"""The one exception that users are meant to catch. It is here because the compilers raise it too."""


class InputError(ValueError):
    """Something that the user can correct. The message says what was given, why it cannot work and what to do."""

    __module__ = "gpu_garch"
