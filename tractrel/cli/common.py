"""What both commands share: the parser's manners, value types, and turning errors into exits."""

import argparse
import logging
import math
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from tractrel.errors import CannotWriteError, MissingInputError, TractrelError, UsageError
from tractrel.runtime.container import advice_on_missing_paths
from tractrel.runtime.environment import calm_garbage_collector, configure_libraries
from tractrel.runtime.interrupts import INTERRUPTED, end_on_ctrl_c
from tractrel.runtime.progress import log_to_stderr


class Parser(argparse.ArgumentParser):
    """Takes `--a_b` for `--a-b`. Abbreviations are off, since new options would break them."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(allow_abbrev=False, **kwargs)

    def parse(self, argv: Sequence[str] | None) -> argparse.Namespace:
        words = sys.argv[1:] if argv is None else argv
        return self.parse_args(
            [re.sub(r"^--[\w-]+", lambda m: m[0].replace("_", "-"), w) for w in words]
        )

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See `{self.prog} --help`.")


def path(text: str) -> Path:
    return Path(text).expanduser().resolve()


class Number:
    """An argument type for numbers in a range."""

    def __init__(self, kind: type[int] | type[float], low: float, high: float = math.inf) -> None:
        self.kind, self.low, self.high = kind, low, high

    def __call__(self, text: str) -> float:
        try:
            if self.low <= (value := self.kind(text)) <= self.high and math.isfinite(value):
                return value
        except ValueError:
            pass
        noun = "whole number" if self.kind is int else "number"
        span = (
            f"from {self.low:g} up"
            if self.high == math.inf
            else f"from {self.low:g} to {self.high:g}"
        )
        raise argparse.ArgumentTypeError(f"{text!r} is not a {noun} {span}")


def label(prefix: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if not re.fullmatch("[A-Za-z0-9+][A-Za-z0-9+-]*", bare := text.removeprefix(prefix)):
            raise argparse.ArgumentTypeError(f"{text!r} is not a BIDS label of letters and digits")
        return bare

    return parse


def analysis_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][\w+-]{0,59}", text, re.ASCII):
        raise argparse.ArgumentTypeError(f"{text!r} is not a name of letters, digits, - and _")
    return text


def gigabytes(text: str) -> float:
    """`16G`, `16GB` or `16000M`. A bare number is megabytes, as in other BIDS Apps."""
    match = re.fullmatch(r"(\d+\.?\d*)\s*([MGT]?)I?B?", text.upper())
    size = float(match[1]) * {"G": 1, "T": 1024}.get(match[2], 1 / 1024) if match else 0
    if size < 0.25:
        raise argparse.ArgumentTypeError(f"{text!r} is not an amount such as 16G or 16000M")
    return size


def add_seed(parser: Any) -> None:
    parser.add_argument(
        "--random-seed",
        type=Number(int, 0),
        default=0,
        metavar="N",
        help="seed of every random choice (default: 0)",
    )


def add_command(
    commands: Any, name: str, action: Callable[[argparse.Namespace], None] | None, what: str
) -> Parser:
    parser = commands.add_parser(name, help=what, description=what[0].upper() + what[1:] + ".")
    if action:
        parser.set_defaults(action=action)
    return parser


def run_command(parser: Parser, argv: Sequence[str] | None) -> int:
    """Parse, call the parser's `action`, and give the exit code."""
    interrupted = f"{parser.prog}: interrupted. The same command resumes."
    try:
        arguments = parser.parse(argv)
        if argv is None:  # or else another program has called, whose process this is
            end_on_ctrl_c(interrupted)
        log_to_stderr(logging.DEBUG if getattr(arguments, "verbose", 0) else logging.INFO)
        configure_libraries()
        calm_garbage_collector()
        arguments.action(arguments)
    except TractrelError as error:
        print(f"{parser.prog}: error: {error}", file=sys.stderr)
        is_about_a_place = isinstance(error, MissingInputError | CannotWriteError)
        if is_about_a_place and (advice := advice_on_missing_paths()):
            print(advice, file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        print(interrupted, file=sys.stderr)
        return INTERRUPTED
    return 0
