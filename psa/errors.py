"""Our faults and the other parties' faults are different exceptions."""


class Error(Exception):
    """The base of every fault that PSA reports.

    The message is for this party alone and may quote its data. Other parties are told only
    `public`, which must never hold an ID, a value, a key or a path.
    """

    def __init__(self, message: str, *, public: str | None = None) -> None:
        super().__init__(message)
        self.public = public


class InputError(Error):
    """The fault is here: usage, the input, a setting or the output path."""


class PeerError(Error):
    """The fault is elsewhere: a party is absent, refused, disagreed, failed or sent nonsense."""


def printable(text: str, limit: int = 400) -> str:
    """Escape whatever a terminal would act on, so that another party's text stays text."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:limit])
    return shown + "..." if len(text) > limit else shown


def public_reason(error: BaseException) -> str:
    """What the other parties are told when this one fails."""
    if isinstance(error, Error):
        return error.public or "a fault on its side, which its own output names"
    if isinstance(error, MemoryError):
        return "it ran out of memory"
    return "an internal error" if isinstance(error, Exception) else "it was interrupted"
