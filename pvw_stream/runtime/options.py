"""What a user can say about the resources of one command."""

import os
from dataclasses import dataclass
from typing import Any

from pvw_stream.option_fields import COUNT, option, switch
from pvw_stream.quantities import parse_bytes


def _memory(value: Any, option: str) -> Any:
    parse_bytes(value, option)
    return value


@dataclass(frozen=True)
class ResourceOptions:
    memory: str | int = option("SIZE", _memory, "Peak memory of the whole process.", "1GiB", everyday=True)
    threads: int | None = option(
        "N", COUNT, "Most threads to use, instead of all the cores that fit in --memory."
    )
    tmp_dir: str | None = option("DIR", lambda value, _: os.path.abspath(value), "Folder for scratch files.")
    quiet: bool = option("", switch, "Show no progress or notices; warnings still appear.", False)
