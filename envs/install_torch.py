"""Install torch's CPU build on Linux without a GPU. There pip's default brings 5.6 GB of CUDA."""

import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path

CPU_INDEX = "https://download.pytorch.org/whl/cpu"


def has_gpu() -> bool:
    if not shutil.which("nvidia-smi"):
        return False
    return subprocess.run(["nvidia-smi", "-L"], capture_output=True).stdout.startswith(b"GPU ")


def pip_installs(*arguments: str) -> bool:
    """Its dependencies come later, with the other pins."""
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", *arguments]
    return subprocess.run(command, capture_output=True).returncode == 0


def main() -> None:
    if platform.system() != "Linux" or has_gpu():
        return
    pins = Path(__file__).with_name("requirements.txt").read_text("utf-8")
    cpu_build = re.findall(r"^torch==\S+", pins, re.MULTILINE)[0] + "+cpu"
    if pip_installs(cpu_build) or pip_installs(
        "--retries=1", f"--index-url={CPU_INDEX}", cpu_build
    ):
        return
    print(
        f"Neither pip's sources nor {CPU_INDEX} gave {cpu_build}, so the usual build is installed. "
        "It works without a GPU, but it brings about 5.6 GB of CUDA.",
        file=sys.stderr,
    )


if __name__ == "__main__":
    main()
