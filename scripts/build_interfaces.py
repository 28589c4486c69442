"""Build the action swarm/form and tf2_msgs for the ROS wheels, which include neither.

    .venv/bin/python scripts/build_interfaces.py [FOLDER]

FOLDER gets two Python packages, and is the venv's site-packages by default. This needs g++ and
Python's headers. With a system install of ROS, build interfaces/ with colcon instead.
"""

import argparse
import contextlib
import io
import logging
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from rosidl_adapter.cli import TranslateActionToIDL, TranslateMsgToIDL
from rosidl_generator_c.cli import GenerateC
from rosidl_generator_py.cli import GeneratePython
from rosidl_typesupport_c.cli import GenerateCTypesupport
from rosidl_typesupport_fastrtps_c.cli import GenerateFastRTPSCTypesupport
from rosidl_typesupport_introspection_c.cli import GenerateIntrospectionCTypesupport

INTERFACES = Path(__file__).resolve().parents[1] / "interfaces"
PREFIX = Path(sys.prefix)  # under which the wheels keep their headers, libraries and definitions
TF_MESSAGE = "geometry_msgs/TransformStamped[] transforms\n"

# Each generator's code becomes one library, which needs those before it. `rosidl generate` cannot
# be used, because the wheels list each generator twice.
GENERATORS = {
    "rosidl_generator_c": GenerateC,
    "rosidl_typesupport_fastrtps_c": GenerateFastRTPSCTypesupport,
    "rosidl_typesupport_introspection_c": GenerateIntrospectionCTypesupport,
    "rosidl_typesupport_c": GenerateCTypesupport,
    "rosidl_generator_py": partial(
        GeneratePython, typesupport_implementations=["rosidl_typesupport_c"]
    ),
}
TRANSLATORS = {".action": TranslateActionToIDL, ".msg": TranslateMsgToIDL}
RUNTIME = (
    "fastcdr",
    "rosidl_runtime_c",
    "rosidl_typesupport_c",
    "rosidl_typesupport_fastrtps_c",
    "rosidl_typesupport_introspection_c",
)


def generate(package: str, definition: Path, needs: list[str], sources: Path) -> None:
    """Each generator writes into a folder of its own, since their files have the same names."""
    root = definition.parents[1]
    includes = [PREFIX / "share" / name for name in needs]
    translator = TRANSLATORS[definition.suffix]("idl")
    files = [f"{root}:{definition.relative_to(root)}"]
    idl = translator.translate(package, files, includes, sources / package)
    for name, generator in GENERATORS.items():
        generator(name).generate(package, idl, includes, sources / name / package)


def compile_libraries(package: str, needs: list[str], sources: Path, module: Path) -> None:
    """The last is the Python extension. It links the others, so that ROS finds them loaded."""
    headers = [*sources.iterdir(), PREFIX / "include", *(PREFIX / "include").iterdir()]
    headers += [Path(sysconfig.get_path("include")), Path(np.get_include())]
    linked = [*RUNTIME, *(f"{other}__{name}" for other in needs for name in GENERATORS)]
    for name in GENERATORS:
        library = f"lib{package}__{name}.so"
        if name == "rosidl_generator_py":
            library = f"{package}_s__rosidl_typesupport_c.so"
        code = [path for path in (sources / name).rglob("*") if path.suffix in (".c", ".cpp")]
        command = [
            *("gcc", "-shared", "-fPIC", "-w", "-o", module / library, *code),
            *(f"-I{folder}" for folder in headers),
            *(f"-L{PREFIX / 'lib'}", f"-L{module}", "-Wl,--no-as-needed,-rpath,$ORIGIN"),
            *(f"-l{other}" for other in (*linked, "stdc++")),
        ]
        subprocess.run(command, check=True)
        linked.append(f"{package}__{name}")


def build(package: str, definition: Path, needs: list[str], folder: Path) -> None:
    """Make the Python package of one definition, which uses those of the packages `needs`."""
    with tempfile.TemporaryDirectory() as scratch:
        sources = Path(scratch)
        with contextlib.redirect_stdout(io.StringIO()):
            generate(package, definition, needs, sources)
        module = sources / "rosidl_generator_py" / package
        compile_libraries(package, needs, sources, module)
        (module / "__init__.py").touch()
        shutil.rmtree(folder / package, ignore_errors=True)
        shutil.copytree(module, folder / package, ignore=shutil.ignore_patterns("*.c"))
    print(f"built {package} in {folder}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=sysconfig.get_path("platlib"))
    folder = parser.parse_args().folder
    if not (shutil.which("g++") and Path(sysconfig.get_path("include"), "Python.h").is_file()):
        sys.exit("This needs a compiler and Python's headers: sudo apt install g++ python3-dev")
    os.environ["AMENT_PREFIX_PATH"] = str(PREFIX)  # where the generators look for their templates
    logging.disable(logging.WARNING)  # of the generators that are listed twice

    needs = ["action_msgs", "builtin_interfaces", "service_msgs", "unique_identifier_msgs"]
    build("meanflow_swarm_interfaces", INTERFACES / "action/Form.action", needs, folder)
    with tempfile.TemporaryDirectory() as scratch:
        definition = Path(scratch, "msg/TFMessage.msg")
        definition.parent.mkdir()
        definition.write_text(TF_MESSAGE)
        build("tf2_msgs", definition, ["builtin_interfaces", "geometry_msgs", "std_msgs"], folder)


if __name__ == "__main__":
    main()
