"""The one way to refuse input."""


class InputError(Exception):
    """Input that cannot be used. The message is one line that names the cause and the remedy."""
