"""Make a virtual environment with this checkout installed in it, on first use."""

import hashlib
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def prepare(name: str, extras: str = "", *pip_options: str) -> Path:
    """The environment's folder of programs. It is installed again when pyproject.toml changes."""
    if sys.version_info[:2] < (3, 11):  # noqa: UP036
        sys.exit("pvw_stream needs Python 3.11 or later.")
    if sys.platform == "win32":
        sys.exit("pvw does not run on Windows itself. Install WSL (`wsl --install`), and run this there.")
    folder = ROOT / name
    stamp = folder / "installed.txt"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{extras}".encode()).hexdigest()
    if not stamp.exists() or stamp.read_text() != wanted:
        print(f"Installing into {name} ...", file=sys.stderr)
        venv.create(folder, with_pip=True, symlinks=True)
        install = [folder / "bin/python", "-m", "pip", "install", "--quiet", *pip_options]
        if subprocess.run([*install, "--editable", f".{extras}"], cwd=ROOT).returncode:
            sys.exit("The installation failed; pip's messages are above.")
        stamp.write_text(wanted)
    return folder / "bin"
