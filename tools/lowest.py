"""Install the lowest version of every dependency that pyproject.toml allows, and use pvw with them.

`python3 tools/lowest.py` runs the demo and the everyday commands in a temporary environment. It holds nothing
that is not declared, not even pip's setuptools, and a library that warns of a slower fallback fails.
"""

import os
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

from environment import ROOT

RESULT = "pvw-demo/result"
COMMANDS = [
    ["demo", "--quiet"],
    ["query", RESULT, "rs1580030173", "2:10000000-10100000"],
    ["query", RESULT, "--sql", "SELECT count(*) AS hits FROM variants WHERE significant"],
    ["weigh", RESULT, "--method", "adaptive", "--quiet"],
    ["export", RESULT, "hits", "-o", "hits.parquet"],
]


def lowest_versions() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    claimed = [*project["dependencies"], *project["optional-dependencies"]["view"]]
    if unbounded := [requirement for requirement in claimed if ">=" not in requirement]:
        sys.exit(f"pyproject.toml gives no lowest version of {', '.join(unbounded)}.")
    return [requirement.replace(">=", "==") for requirement in claimed]


def main() -> None:
    pins = lowest_versions()
    with tempfile.TemporaryDirectory() as folder:
        programs = Path(folder, "environment", "bin")
        venv.create(programs.parent, symlinks=True)
        pip = [sys.executable, "-m", "pip", "--python", programs / "python"]
        install = [*pip, "install", "--quiet", "--prefer-binary", *pins, ROOT]
        strict = os.environ | {"PYTHONWARNINGS": "error::RuntimeWarning,error::ImportWarning"}
        for command in [install, *([programs / "pvw", *arguments] for arguments in COMMANDS)]:
            if subprocess.run(command, cwd=folder, env=strict, stdout=subprocess.DEVNULL).returncode:
                sys.exit(f"Failed: {' '.join(map(str, command))}")
    print("pvw works with", ", ".join(pins))


if __name__ == "__main__":
    main()
