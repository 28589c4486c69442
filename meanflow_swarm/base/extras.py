"""The optional libraries, and the command that installs them for the running Python.

setup.py reads this file, so it imports only the standard library.
"""

from __future__ import annotations

import importlib.util
import os
import shlex
import shutil
import sys
import sysconfig
from importlib import metadata

ROS_WHEELS = (
    *("rclpy", "rmw-fastrtps-cpp", "std-msgs", "sensor-msgs", "geometry-msgs", "nav-msgs"),
    *("diagnostic-msgs", "visualization-msgs", "rosgraph-msgs", "std-srvs"),
)
EXTRAS = {
    "ros": [f"ros-jazzy-{name}" for name in ROS_WHEELS],
    "formats": [
        "trimesh>=4.0",
        "pypcd4>=1.1",
        "resvg-py>=0.2.3",
        "tinycss2>=1.4",
        "cssselect2>=0.7",
    ],
    "bags": ["rosbags>=0.11"],
}
# torch needs setuptools 77 and colcon refuses 80. Those versions fail with an older `packaging`.
BESIDE_COLCON = ["setuptools>=77,<80", "packaging>=24.2"]


def install_advice(*requirements: str) -> str:
    """A sentence that ends with the command. It works from any folder, with no checkout."""
    wanted = list(requirements)
    if "torch" in wanted and _version("colcon-core"):
        wanted += BESIDE_COLCON
    if _version("numpy").startswith("1."):  # Ubuntu's SciPy and ROS's messages break under NumPy 2
        wanted.append("numpy<2")
    return f"Run: {_installer()} {shlex.join(wanted)}"


def _installer() -> str:
    python = shlex.quote(sys.executable)
    in_venv = sys.prefix != sys.base_prefix
    pip = f"{python} -m pip install"
    if not in_venv and os.path.exists(f"{sysconfig.get_path('stdlib')}/EXTERNALLY-MANAGED"):
        pip += " --user --break-system-packages"  # Ubuntu 24.04 refuses without the second flag
    if importlib.util.find_spec("pip"):
        return pip
    if not in_venv:
        return f"sudo apt install python3-pip && {pip}"
    if shutil.which("uv"):
        return f"uv pip install --python {python}"
    return f"{python} -m ensurepip && {pip}"


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return ""
