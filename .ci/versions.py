"""The versions of CI's two passes: versions.py newest | oldest | lowest

The first two print the path of a Python that is at hand and that setup.cfg allows. The last prints pip's constraints
for the lowest minor release of each library that setup.cfg declares.
"""

from __future__ import annotations

import configparser
import os
import re
import subprocess
import sys
from pathlib import Path

BUILD_TOOLS = ("cython<3", "setuptools<70", "pip<25")  # with which the lowest h5py and mpi4py can be compiled


def declared() -> configparser.SectionProxy:
    (settings := configparser.ConfigParser()).read(Path(__file__).parent.parent / "setup.cfg")
    return settings["options"]


def pythons() -> list[Path]:
    """Those on the path and those of pyenv, from the oldest to the newest."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [*pyenv.glob("versions/3.*/bin"), *map(Path, os.get_exec_path())]
    oldest, versions = tuple(map(int, re.findall(r"\d+", declared()["python_requires"]))), {}
    for path in (
        path for folder in folders for path in folder.glob("python3*") if re.fullmatch(r"python[\d.]+", path.name)
    ):
        asked = subprocess.run([path, "-c", "import sys, ensurepip; print(*sys.version_info[:3])"], capture_output=True)
        if not asked.returncode and (version := tuple(map(int, asked.stdout.split()))) >= oldest:
            versions.setdefault(version, path)
    return [versions[version] for version in sorted(versions)]


def lowest() -> list[str]:
    pairs = re.findall(r"(\S+)>=(\S+)", declared()["install_requires"])
    return [*(f"{name}=={version}.*" for name, version in pairs), *BUILD_TOOLS]


if __name__ == "__main__":
    print("\n".join(lowest()) if sys.argv[1] == "lowest" else pythons()[{"oldest": 0, "newest": -1}[sys.argv[1]]])
