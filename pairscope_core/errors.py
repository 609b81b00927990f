"""Errors whose message is meant for the user: it says what was found and what to do."""


class PairscopeError(Exception):
    """Base of every error that pairscope raises on purpose."""


class InputError(PairscopeError, ValueError):
    """A file, argument or request cannot be used as it is. Commands exit with status 2."""


class SettingsError(InputError):
    """The settings are invalid, or contradict the data."""


class NotFoundError(InputError):
    """No such run."""


class ConflictError(InputError):
    """The request is well formed, but does not fit the device or an earlier request."""


class DeviceError(PairscopeError):
    """The time tagger is missing, stalled or unplugged, or its time base is void."""


class UnavailableError(PairscopeError):
    """There is no answer now, but there may be later: a stage is down, or no frame has come yet."""


class LimitError(InputError):
    """A file is past one of the limits that keep reading it quick and small."""
