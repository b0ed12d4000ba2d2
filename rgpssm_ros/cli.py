"""The `rgpssm` command line. Each command imports what it needs, so the extras stay optional."""

import argparse
import sys
from pathlib import Path

from . import __version__

_EXTRAS = {"rclpy": "jazzy", "matplotlib": "offline", "rosbags": "offline", "tqdm": "offline"}


def main(arguments: list[str]) -> int:
    """Run a command and return the exit status: 2 for bad input, after one line that says why."""
    options = _parser().parse_args(arguments)
    try:
        options.command(options)
    except ModuleNotFoundError as error:
        extra = _EXTRAS.get((error.name or "").partition(".")[0])
        if extra is None:
            raise
        source = "source ROS 2, or " if extra == "jazzy" else ""
        print(
            f"error: {error}; {source}run pip install '.[{extra}]' in the source", file=sys.stderr
        )
        return 2
    except (ValueError, OSError, RuntimeError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="rgpssm", description="Learn a vehicle's dynamics.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    demo = commands.add_parser("demo", help="learn wing rock live, over DDS on loopback")
    demo.add_argument("--out", type=Path, default=Path("out/demo"), metavar="DIR")
    demo.add_argument("--duration", type=float, default=150.0, help="simulated seconds")
    demo.add_argument("--seed", type=int, default=0)
    demo.set_defaults(command=_demo)

    inspect = commands.add_parser("inspect", help="summarise a model file")
    inspect.add_argument("file", type=Path, metavar="FILE")
    inspect.add_argument("--plot", type=Path, metavar="PNG", help="also draw the function")
    inspect.set_defaults(command=_inspect)
    return parser


def _demo(options: argparse.Namespace) -> None:
    from .offline.demo import summarise
    from .offline.progress import progress_bar
    from .ros.demo_flight import fly

    if not 1.0 <= options.duration <= 3600.0:
        raise ValueError("--duration: must be from 1 to 3600 seconds")
    print("Wing rock at 20 Hz with 30 % jitter and 20 % dropouts; only the roll is measured.")
    with progress_bar("flying") as show:
        log = fly(options.duration, options.seed, lambda seconds: show(seconds / options.duration))
    print(summarise(log, options.out / "demo.png"))


def _inspect(options: argparse.Namespace) -> None:
    from .estimation import model_file
    from .offline.inspection import describe

    saved = model_file.read(options.file)
    print(describe(saved))
    if options.plot:
        from .offline.plots import function_slices

        plant = saved.header["plant"]
        function_slices(plant["inputs"], plant["outputs"], saved.belief).savefig(options.plot)
