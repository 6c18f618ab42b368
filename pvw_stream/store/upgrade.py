"""The tables of a result in today's form, whatever its format."""

from pvw_stream.store.stored import Stored
from pvw_stream.store.tables import Tables


def view_tables(stored: Stored) -> Tables:
    """The tables behind the views."""
    return stored
