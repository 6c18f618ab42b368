"""What the report gives for running a result again. Like all of the page, it tells no whole path."""

import os
from dataclasses import dataclass

from pvw_stream.config.command import NOT_A_FILE, command_of
from pvw_stream.config.summary import Summary


@dataclass(frozen=True)
class Rerun:
    command: str
    checksums: list[tuple[str, str | None]]  # each input, as the command would name it, and its SHA-256

    @property
    def lacks_a_file(self) -> bool:
        return NOT_A_FILE in self.command


def rerun_of(summary: Summary) -> Rerun:
    """Return the command and the checksums, with paths from the folder that holds all the inputs."""
    checksums, named = summary.provenance.files_sha256, list[str]()

    def note(path: str) -> str:
        named.append(path)
        return path

    command_of(summary, note)
    folders = [os.path.dirname(path) for path in [*named, *checksums] if os.path.isabs(path)]
    folder = os.path.commonpath(folders or ["/"])

    def locate(path: str) -> str:
        short = os.path.relpath(path, folder) if os.path.isabs(path) else path
        return f"./{short}" if short.startswith("-") or short.lower() == "none" else short

    return Rerun(command_of(summary, locate), [(locate(path), sha256) for path, sha256 in checksums.items()])
