"""What a user can say about how a study is read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class ReadOptions:
    """
    Attributes
    ----------
    format
        A dialect's name, in place of the one recognised from the header.
    columns
        Role -> header name. The name `none` switches a role off.
    n
        The sample size of every row, in place of any in the file.
    extra
        Further columns to pass on as text.
    role
        Which study this is, so that messages name the right option.
    """

    format: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    n: float | None = None
    extra: tuple[str, ...] = ()
    role: Literal["current", "prior"] = "current"

    def flag(self, name: str) -> str:
        """The command-line option, such as `--n` or `--prior-n`."""
        return f"--prior-{name}" if self.role == "prior" else f"--{name}"
