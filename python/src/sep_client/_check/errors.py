"""The ways in which a check stops short."""


class Fault(Exception):
    """The adapter got something wrong. The text says what, for the adapter's author."""


class Unresponsive(Fault):
    """The adapter has exited, or does not answer."""


class NotPlayable(Exception):
    """The scenario cannot be played against this adapter, which is no fault of the adapter's."""


class SetupError(Exception):
    """The check itself could not be set up."""
