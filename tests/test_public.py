"""What programs may rely on. Add to public.json freely; never change or remove what it holds."""

import dataclasses
import inspect
import json
from pathlib import Path

import pvw_stream as pv
from pvw_stream.cli import pvw
from pvw_stream.options import OPTIONS
from pvw_stream.store.files import VIEWS
from tests.support import random_pair, run_rows


def signature(function):
    """Names, order, kinds and defaults, without the types."""
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(bare))


def described(thing):
    if inspect.isfunction(thing):
        return signature(thing)
    if inspect.ismodule(thing):
        return {name: signature(getattr(thing, name)) for name in thing.__all__}
    if dataclasses.is_dataclass(thing):
        return [field.name for field in dataclasses.fields(thing)]
    if issubclass(thing, Exception):
        return [base.__name__ for base in thing.__bases__]
    members = {name: x for name, x in vars(thing).items() if name == "__init__" or not name.startswith("_")}
    return {name: signature(x) if inspect.isfunction(x) else "attribute" for name, x in members.items()}


def surface(folder):
    results = run_rows(folder, *random_pair(count=40))
    return {
        "python": {name: described(getattr(pv, name)) for name in pv.__all__},
        "commands": {
            name: " ".join(
                flag for parameter in command.params for flag in parameter.opts + parameter.secondary_opts
            )
            for name, command in pvw.commands.items()
        },
        "options": {name: f"{option.metavar} = {option.default}" for name, option in OPTIONS.items()},
        "views": {
            view: ", ".join(f"{field.name} {field.type}" for field in results.sql(f'FROM "{view}"').schema)
            for view in ("variants", *VIEWS)
        },
        "files": {path.name: path.read_text().split("\n")[0] for path in sorted(results.path.glob("*.tsv"))},
        "summary": " ".join(sorted(results.summary)),
    }


def test_the_public_surface_is_pinned(tmp_path):
    assert surface(tmp_path) == json.loads(Path(__file__).with_name("public.json").read_text())


def test_every_public_name_is_explained():
    assert [name for name in pv.__all__ if not getattr(pv, name).__doc__] == []
