"""Run `pvw demo` from a fresh clone: `python3 tools/demo.py [DIR]`."""

import subprocess
import sys

from environment import prepare

if __name__ == "__main__":
    sys.exit(subprocess.run([prepare(".venv") / "pvw", "demo", *sys.argv[1:]]).returncode)
