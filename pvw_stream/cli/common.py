"""What the commands share: options from the one table, messages and output."""

import io
import logging
import os
import sys
from collections.abc import Callable, Collection, Iterable
from typing import TYPE_CHECKING, Any, TypeVar

import click

from pvw_stream.cli.stopping import keep_signals_from_arrow
from pvw_stream.config.options import declared_options
from pvw_stream.errors import PvwError
from pvw_stream.option_fields import Keywords, Option, flag
from pvw_stream.quantities import printable
from pvw_stream.runtime.system import own_process
from pvw_stream.weights.registry import methods_taking

if TYPE_CHECKING:
    import pyarrow as pa

F = TypeVar("F", bound=Callable[..., Any])
Headed = list[tuple[str, click.Option]]  # options, each with its heading in the help

_ALL_OPTIONS = "pvw.all_options"
_EVERYDAY_ORDER = (
    "Weights",
    "Testing",
    "Regions",
    "Annotation",
    "Replication",
    "Reading",
    "Matching",
    "Output",
    "Resources",
)
_SHORT_CHOICES = 30
_FEW_METHODS = 2  # an option that no more methods take names them in its help


def start_process() -> None:
    own_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a locale may have no β


def on_a_terminal() -> bool:
    return sys.stdout.isatty()


class _Messages(logging.Handler):
    """Prints messages. If `brief`, it leaves the notices that the report has to the report."""

    def __init__(self, *, brief: bool) -> None:
        super().__init__()
        self._brief = brief

    def emit(self, record: logging.LogRecord) -> None:
        label = "Warning" if record.levelno >= logging.WARNING else "Notice"
        if self._brief and label == "Notice" and getattr(record, "in_report", False):
            return
        click.echo(f"{label}: {printable(record.getMessage())}", err=True)


class Command(click.Command):
    """Lists options under headings, and shows the library's messages and errors without a traceback."""

    @property
    def params(self) -> list[click.Parameter]:
        # Made on first use: the options of the schemes need SciPy, which most commands can do without.
        if pending := vars(self.callback).pop("declared", None):
            for make_options in reversed(pending):
                self._params += make_options()
        return self._params

    @params.setter
    def params(self, given: list[click.Parameter]) -> None:
        self._params = given

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [parameter for parameter in self.get_params(ctx) if isinstance(parameter, click.Option)]
        sections: dict[str, list[click.Option]] = {"Options": []}
        for heading, option in self._under_headings(options, ctx):
            sections.setdefault(heading, []).append(option)
        for heading, listed in sections.items():
            records = [option.get_help_record(ctx) for option in listed]
            with formatter.section(heading):
                formatter.write_dl([record for record in records if record])

    def _under_headings(self, options: list[click.Option], ctx: click.Context) -> Headed:
        return [(getattr(option, "heading", "Options"), option) for option in options]

    def _is_brief(self, ctx: click.Context) -> bool:
        return False

    def invoke(self, ctx: click.Context) -> Any:
        keep_signals_from_arrow()
        logger, handler = logging.getLogger("pvw_stream"), _Messages(brief=self._is_brief(ctx))
        logger.addHandler(handler)
        logger.setLevel(logging.WARNING if ctx.params.get("quiet") else logging.INFO)
        try:
            result = super().invoke(ctx)
            sys.stdout.flush()
        except PvwError as error:
            raise click.ClickException("\n".join(map(printable, str(error).split("\n")))) from error
        except OSError as error:
            nowhere = os.open(os.devnull, os.O_WRONLY)
            os.dup2(nowhere, sys.stdout.fileno())  # or Python's last flush fails again
            if isinstance(error, BrokenPipeError):
                return None
            raise click.ClickException(
                f"{error.filename or 'Cannot write the output'}: {error.strerror or error}."
            ) from error
        finally:
            logger.removeHandler(handler)
        return result


def _show_all_options(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted and not ctx.resilient_parsing:
        ctx.meta[_ALL_OPTIONS] = True
        click.echo(ctx.get_help(), color=ctx.color)
        ctx.exit()


help_all = click.option(
    "--help-all",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_all_options,
    help="Show all the options, and not only the everyday ones.",
)


class Analysis(Command):
    """A command that makes a result. Its --help has only the everyday options, so it needs `help_all`."""

    def _under_headings(self, options: list[click.Option], ctx: click.Context) -> Headed:
        if ctx.meta.get(_ALL_OPTIONS):
            return super()._under_headings(options, ctx)
        everyday = [x for x in options if isinstance(x, _Declared) and x.declared.everyday]
        everyday.sort(key=lambda x: _EVERYDAY_ORDER.index(x.declared.group))
        others = [x for x in options if not isinstance(x, _Declared)]
        helps = [x for x in others if x.is_eager]
        return [
            *(("Options", x) for x in others if x not in helps),
            *((f"Options ({x.note})" if x.note else "Options", x) for x in everyday),
            *(("Options", x) for x in reversed(helps)),
        ]

    def _is_brief(self, ctx: click.Context) -> bool:
        return on_a_terminal() and sys.stderr.isatty() and ctx.params.get("report") is not False


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in the order of the work


class _Declared(click.Option):
    declared: Option
    note: str

    @property
    def heading(self) -> str:
        return f"{self.declared.group} ({self.note})" if self.note else self.declared.group


def _help_text(option: Option, *, with_default: bool) -> str:
    text = option.help
    if option.group == "Weights":
        methods = methods_taking(option.name)
        if len(methods) <= _FEW_METHODS:
            text = f"{', '.join(methods)}: {text[0].lower()}{text[1:]}"
    if len(option.metavar) > _SHORT_CHOICES:
        text += f" One of: {option.metavar.replace('|', ', ')}."
    if option.repeatable:
        text += " Repeatable."
    if option.metavar and option.default is not None and with_default:
        default = f"{option.default:g}" if isinstance(option.default, float) else option.default
        text += f"  [default: {default}]"
    return text


def _parameter(option: Option, note: str, inherits: bool) -> click.Option:
    """Return Click's form of an option. If not given, its value is None, or empty if it is repeatable."""
    inherits = inherits and option.group != "Resources"
    name, text = flag(option.name), _help_text(option, with_default=not inherits)
    if option.metavar:
        metavar = "NAME" if len(option.metavar) > _SHORT_CHOICES else option.metavar
        made = _Declared(
            [name, option.name],
            help=text,
            default=None,
            metavar=metavar,
            multiple=option.repeatable or option.per_prior,
        )
    else:
        if option.default or inherits:
            name += f"/--no-{name[2:]}"
        made = _Declared([name, option.name], help=text, default=None, is_flag=True)
    made.declared, made.note = option, note
    return made


def declared(
    *groups: str,
    only: Collection[str] = (),
    inherits: bool = False,
    note: str = "",
) -> Callable[[F], F]:
    """Add the options of these groups, or `only` some.

    With `inherits`, an option that is not given stays as the result has it, so no default is shown.
    A `note` follows each heading.
    """

    def make() -> list[click.Option]:
        options = declared_options(*groups).values()
        return [_parameter(option, note, inherits) for option in options if not only or option.name in only]

    def decorate(function: F) -> F:
        vars(function).setdefault("declared", []).append(make)
        return function

    return decorate


def given(values: Keywords) -> Keywords:
    """Return the options that the user gave, without Click's placeholders for the others."""
    return {name: value for name, value in values.items() if value is not None and value != ()}


reader_resources = declared("Resources", only=["memory", "threads", "tmp_dir"])


def force_option(what: str) -> Callable[[F], F]:
    return click.option("--force", is_flag=True, help=f"Replace {what}.")


def format_option(function: F) -> F:
    choice = click.Choice(["tsv", "json", "table"])
    return click.option(
        "--format", type=choice, help="Output format.  [default: table on a terminal, else tsv]"
    )(function)


def print_tables(tables: Iterable["pa.Table"], format: str | None) -> None:
    """Write tables that share their columns to standard output. There must be at least one."""
    from itertools import chain

    from pvw_stream.store import text

    rest = iter(tables)
    first = next(rest)
    sink, tables = sys.stdout.buffer, chain([first], rest)
    if format == "json":
        text.write_json(sink, tables)
    elif format == "table" or (format is None and sys.stdout.isatty()):
        text.write_aligned(sink, first.column_names, tables)
    else:
        text.write_delimited(sink, first.column_names, tables)
