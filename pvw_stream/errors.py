"""The errors that a user can cause and mend. The command line prints them without a traceback."""


class PvwError(Exception):
    """Base of every error that pvw raises on purpose."""


class InputError(PvwError):
    """An input is missing, damaged, ambiguous or past a stated limit."""


class OptionError(PvwError, ValueError):
    """An option or argument is out of range, or does not apply."""


class ResultError(PvwError):
    """A result folder cannot be read or written."""


class FormatTooNewError(ResultError):
    """The result folder was written by a later version of pvw."""
