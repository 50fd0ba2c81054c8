"""Refuse a Python for which the pinned packages do not exist, before pip does so obscurely."""

import platform
import sys

RUN, PINNED = "3.11", ((3, 11), (3, 13))

if not PINNED[0] <= sys.version_info[:2] <= PINNED[1]:
    sys.exit(
        "koopspec's pinned environment needs Python 3.11 to 3.13, and has been run on " + RUN + ". "
        "This is " + platform.python_version() + ". Name another: make run PYTHON=python" + RUN
    )
if (platform.system(), platform.machine()) == ("Darwin", "x86_64"):
    sys.exit("torch has no build for Intel Macs since 2.2. Use Linux, or a Mac with Apple silicon.")
