"""The errors that a user can mend. The command prints them without a traceback."""


class EpiArchiveError(Exception):
    """Base of every error that describes a problem with the input rather than a bug."""


class InputError(EpiArchiveError, ValueError):
    """A file, frame or argument cannot be used. The message gives the cause and the remedy."""


class DamagedArchiveError(EpiArchiveError):
    """An archive's files are missing, or differ from what its manifest records."""


class DataWarning(UserWarning):
    """The work went on, but something about the data deserves a look."""
