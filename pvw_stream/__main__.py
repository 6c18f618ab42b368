"""Where `pvw` and `python -m pvw_stream` start."""

import sys

from pvw_stream.errors import PvwError
from pvw_stream.runtime.system import require_posix


def main() -> None:
    try:
        require_posix()
    except PvwError as error:
        sys.exit(f"Error: {error}")
    from pvw_stream import cli

    cli.main()


if __name__ == "__main__":
    main()
