"""The ways in which a spectral computation ends without an answer."""


class SpectrumError(RuntimeError):
    """A result could not be computed, or its independent check disagreed."""


class RequestError(ValueError):
    """The arguments are malformed, or ask for more than a documented limit."""
