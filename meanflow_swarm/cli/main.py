"""The command line. Each verb's module is imported only when it runs, so `--help` is instant."""

from __future__ import annotations

import argparse
import importlib
import itertools
import re
import sys
import time
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from ..base.errors import BAD_INPUT, FAILED, INTERRUPTED, InputError, Unanswered
from ..base.startup import prepare_process
from ..base.text import discard_output, printable_lines, say
from ..scenario import settings

SCENARIO = "Scenario file, or the name of a shipped one."
METHODS = "default (a network), mixture (closed form, in seconds), or paper (its Algorithm 1)."
# A mission's options, in the order of `--help`. Faults and the rest follow these.
EVERYDAY = ("source", "target", "agents", "robot", "model", "policy", "speed", "view", "stay")
RESULTS = ("out", "html", "animation", "strict", "view_address")
MISSION = ("duration", "windows", "dynamics", "body", "seed", "check")
FIELD = ("broadcast", "onboard", "device")
REHEARSAL = ("rehearse", "latency", "pose_rate", "pose", "use_scan", "unmapped")
EXPORTED = (
    *("robot", "body", "agents", "source", "target", "duration", "policy", "seed"),
    *("use_scan", "drift"),
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # With abbreviations, every new flag could break a script that shortened an old one.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # also "-1,2" and "-1e3"

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See: {self.prog} --help")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="meanflow-swarm", description="Steer a swarm from one shape to another.")
    top.add_argument("--version", action="version", version=__version__)
    verbs = top.add_subparsers(dest="verb", required=True, metavar="VERB")

    def verb(name: str, operand: str, description: str) -> argparse.ArgumentParser:
        prog = f"{top.prog} {name}"
        usage = " ".join(filter(None, [prog, operand, "[options]"]))
        return verbs.add_parser(name, usage=usage, help=description, description=description)

    _add_mission(
        verb("run", "[SCENARIO]", "Run a mission with the real ROS 2 nodes."), settings.RUN
    )
    _add_mission(
        verb("simulate", "[SCENARIO]", "Run a mission without ROS, as fast as it can be computed."),
        settings.SIMULATE,
    )
    preview = verb("preview", "[SCENARIO]", "Draw a scenario's formations and say what was read.")
    everyday = preview.add_argument_group("everyday")
    everyday.add_argument("--out", default="out", metavar="DIR", help="Folder (default: out).")
    _add_formations(preview, everyday)
    _add_goal(verb("send", "GOAL", "Give a running swarm a goal, and follow it to its end."))
    _add_watch(verb("watch", "", "Print a running swarm's status and rows, or show it live."))
    _add_report(verb("report", "FOLDER", "Judge and draw a run again, even one that was cut off."))
    _add_export(
        verb(
            "export",
            "SCENARIO|FOLDER --format F",
            "Write a mission for Gazebo, Skybrush or Crazyswarm2, or a run as a bag.",
        )
    )
    _add_training(
        verb("train", "[SCENARIO]", "Train a model for a scenario, score it and draw it.")
    )
    info = verb("info", "MODEL", "Say what a model was trained for, without running its code.")
    info.add_argument("model", metavar="MODEL", help="Model file, or the name of a shipped one.")
    info.add_argument("--json", action="store_true", help="Print its meta.json.")
    return top


def _add_training(verb: argparse.ArgumentParser) -> None:
    everyday = verb.add_argument_group("everyday")
    add = everyday.add_argument
    add("-o", "--output", default="model.pt", metavar="MODEL", help="File (default: model.pt).")
    add("--method", default="default", help=METHODS)
    add("--minutes", metavar="M", help="Time for the whole command (default: 1 for each leg).")
    _add_formations(verb, everyday)
    add = verb.add_argument_group("the training").add_argument
    add("--from", dest="earlier", metavar="MODEL", help="Go on from this model's weights.")
    add("--steps", metavar="N", help="Train for this many steps; repeatable with --seed.")
    add("--seed", default="0", metavar="S", help="Seed (default: 0).")
    add("--pairing", help="optimal or independent, in place of the method's.")
    add("--loss", help="costate or identity, in place of the method's.")
    add("--device", default="auto", help="auto, cpu, cuda or cuda:N (default: auto).")


def _add_formations(verb: argparse.ArgumentParser, everyday: Any) -> None:
    verb.add_argument("scenario", nargs="?", metavar="SCENARIO", help=SCENARIO)
    for end in ("source", "target"):
        shape = f"The {end}: a built-in shape, a file, or text:WORDS."
        everyday.add_argument(f"--{end}", metavar="SHAPE", help=shape)
    _add_placements(verb)
    add = verb.add_argument_group("the mission").add_argument
    add("--duration", metavar="S", help="Seconds that the mission takes.")
    add("--dynamics", metavar="PRESET", help="double_integrator, drag, rotation and so on.")


def _add_placements(verb: argparse.ArgumentParser) -> None:
    group = verb.add_argument_group("placing the source and the target")
    for end in ("source", "target"):
        _add_placement(group, f"--{end}-", f"The {end}'s width in metres.")


def _add_placement(group: Any, prefix: str, width_help: str) -> None:
    add = group.add_argument
    add(f"{prefix}width", metavar="M", help=width_help)
    add(f"{prefix}height", metavar="M", help="Its height in metres.")
    add(f"{prefix}center", metavar="X,Y[,Z]", help="Where its middle lies.")
    add(f"{prefix}rotate", metavar="DEG", help="Degrees about z, or about x,y,z.")
    add(f"{prefix}style", metavar="S", help="For text and pictures: fill, outline or strokes.")


def _add_goal(verb: argparse.ArgumentParser) -> None:
    goal = "A shape, text:WORDS, source, a file, or a leg in YAML."
    verb.add_argument("goal", metavar="GOAL", help=goal)
    group = verb.add_argument_group("placing the target")
    _add_placement(group, "--", "The target's width in metres; else the source's size.")
    add = verb.add_argument_group("the leg").add_argument
    add("--duration", metavar="S", help="Seconds that the leg takes; else the controller chooses.")
    add("--hold", metavar="S", help="Seconds to keep the shape, or true: until the next goal.")
    add("--color", help="Colour of drones' lights: a name, or #rrggbb.")
    add("--windows", metavar="N", help="Broadcasts in the leg.")
    _add_connection(verb)
    verb.epilog = "Exit status: 0 complete, 1 no controller, 2 refused, 3 not complete."


def _add_watch(verb: argparse.ArgumentParser) -> None:
    everyday = verb.add_argument_group("everyday")
    add = everyday.add_argument
    add("--ids", default="0", metavar="IDS", help="Whose rows: such as 0,5-9, or all (default: 0).")
    add("--once", action="store_true", help="Print the mission so far, and exit.")
    _add_options(everyday, settings.RUN, ("view", "view_address"))
    _add_connection(verb)


def _add_connection(verb: argparse.ArgumentParser) -> None:
    add = verb.add_argument_group("finding the swarm").add_argument
    add("--namespace", default="", help="ROS namespace of the swarm.")
    add("--network", action="store_true", help="Let DDS reach other hosts.")
    add("--timeout", default="20", metavar="S", help="Longest wait for a controller (default: 20).")


def _add_mission(verb: argparse.ArgumentParser, user: str) -> None:
    options = {option.name: option for option in settings.options(user)}
    description = options.pop("scenario").metadata["help"]
    verb.add_argument("scenario", nargs="?", default="", metavar="SCENARIO", help=description)

    def group(title: str, names: Sequence[str]) -> None:
        left = [name for name in names if options.pop(name, None)]
        _add_options(verb.add_argument_group(title), user, left)

    group("everyday", EVERYDAY)
    group("results", RESULTS)
    _add_placements(verb)
    group("the mission", MISSION)
    group("a learned field", FIELD)
    group("rehearsing for real robots", REHEARSAL)
    group(
        "faults to inject", [name for name, option in options.items() if option.metadata["fault"]]
    )
    group("nodes and the network", list(options))


def _add_report(verb: argparse.ArgumentParser) -> None:
    verb.add_argument("folder", metavar="FOLDER", help="The folder that a mission's --out named.")
    _add_options(verb, settings.SIMULATE, ("html", "animation", "strict"))


def _add_export(verb: argparse.ArgumentParser) -> None:
    operand = "Scenario file or shipped name. With --format mcap, a run folder."
    verb.add_argument("scenario", metavar="SCENARIO|FOLDER", help=operand)
    add = verb.add_argument_group("everyday").add_argument
    formats = "gazebo; skyc, skybrush or crazyswarm for drones; or mcap for a run folder."
    add("--format", required=True, metavar="F", help=formats)
    add("--out", metavar="DIR", help="Folder for the files (default: out, or the run folder).")
    _add_options(verb.add_argument_group("changing the scenario"), settings.SIMULATE, EXPORTED)


def _add_options(group: Any, user: str, names: Sequence[str]) -> None:
    """Flags for these fields of `Settings`."""
    options = {option.name: option for option in settings.options(user)}
    for name in names:
        description = options[name].metadata["help"]
        flag = "--" + name.replace("_", "-")
        default = "out" if name == "out" else options[name].default
        if isinstance(default, bool):
            action: Any = argparse.BooleanOptionalAction if default else "store_true"
            group.add_argument(flag, action=action, default=default, help=description)
        else:
            metavar = {int: "N", float: "X"}.get(type(default), name.upper())
            description += f" Default: {default}." if default else ""
            group.add_argument(flag, default=default, metavar=metavar, help=description)


def main(arguments: list[str] | None = None) -> int:
    began = time.monotonic()
    prepare_process()
    try:
        options = vars(parser().parse_args(arguments))
        verb = options.pop("verb")
        extra = {"began": began} if verb == "train" else {}
        return int(importlib.import_module(f"{__package__}.{verb}").main(options, **extra))
    except InputError as error:
        print(printable_lines(f"meanflow-swarm: {error}"), file=sys.stderr)
        return BAD_INPUT
    except Unanswered as error:
        say(f"meanflow-swarm: {error}")
        return FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        discard_output()
        return 141


def train() -> int:
    """The executable behind `ros2 run meanflow_swarm train`."""
    return main(["train", *_with_parameters_as_flags(sys.argv[1:])])


def _with_parameters_as_flags(arguments: list[str]) -> list[str]:
    """`--ros-args -p minutes:=2` as `--minutes=2`. The other ROS arguments concern only nodes."""
    if "--ros-args" not in arguments:
        return arguments
    start = arguments.index("--ros-args")
    end = arguments.index("--", start) if "--" in arguments[start:] else len(arguments)
    own = arguments[:start] + arguments[end + 1 :]
    ros = arguments[start:end]
    if "--params-file" in ros:
        say("warning: train reads no parameter file. Give flags, or -p.")
    for flag, parameter in itertools.pairwise(ros):
        name, _, value = parameter.partition(":=")
        if flag in ("-p", "--param") and name != "use_sim_time":
            own.append(value if name == "scenario" else f"--{name.replace('_', '-')}={value}")
    return own
