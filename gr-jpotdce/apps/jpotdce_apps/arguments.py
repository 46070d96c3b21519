"""How every command's options are read. The options themselves are in `options/`."""

import argparse
import functools
import importlib
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from jpotdce_apps import __version__, typed_numbers

_COMMANDS = "demo worker display replay aoa calibrate study bench grc keys doctor"
_NEGATIVE = re.compile(r"-\.?\d")


SCHEMES_WITH_A_THRESHOLD = ("default", "sd-mlts")


class Parser(argparse.ArgumentParser):
    """An argument parser that reads numbers such as 2.4GHz, and refuses options with no effect.

    The result's `typed` holds the options that were given, such as "--seed". Rules name options in
    that way too, separated by spaces, and a positional argument by its name.
    """

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)
        self._rules: list[tuple[list[str], list[str], bool]] = []

    def needs(self, options: str, others: str) -> None:
        """Add the rule that each of `options` is refused unless one of `others` is given."""
        self._rules.append((options.split(), others.split(), True))

    def excludes(self, options: str, others: str) -> None:
        """Add the rule that each of `options` is refused if any of `others` is given."""
        self._rules.append((options.split(), others.split(), False))

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        words = self._joined(sys.argv[1:] if args is None else args)
        for action in self._actions:
            _read_as_typed(action)
        arguments, rest = super().parse_known_args(words, namespace)
        if not hasattr(arguments, "typed"):  # else the command's own parser has been here
            arguments.typed = self._typed(words, arguments)
            self._apply_rules(arguments.typed)
        return arguments, rest

    def _joined(self, words: Sequence[str]) -> list[str]:
        """Join each negative value to its option with "=".

        argparse takes -1e3 and -1000: for options, unless "=" joins them to their own.
        """
        valued = {name for a in self._actions if a.nargs is None for name in a.option_strings}
        joined: list[str] = []
        for word in words:
            if joined and joined[-1] in valued and _NEGATIVE.match(word):
                joined[-1] += f"={word}"
            else:
                joined.append(word)
        return joined

    def _typed(self, words: list[str], arguments: argparse.Namespace) -> set[str]:
        """Return the first names of the options and arguments that were given."""
        names, typed = {word.partition("=")[0] for word in words}, set()
        for action in self._actions:
            if names.intersection(action.option_strings):
                typed.add(action.option_strings[0])
            elif not action.option_strings and getattr(arguments, action.dest, None):
                typed.add(action.dest)
        return typed

    def _apply_rules(self, typed: set[str]) -> None:
        for options, others, needed in self._rules:
            present = [other for other in others if other in typed]
            for option in sorted(typed.intersection(options)):
                if needed and not present:
                    self.error(f"{option} has no effect without {_either(others)}")
                if present and not needed:
                    self.error(f"{option} has no effect with {_either(present[:1])}")


def _either(names: list[str]) -> str:
    return " or ".join(name if name.startswith("-") else f"a {name}" for name in names)


def _read_as_typed(action: argparse.Action) -> None:
    """Let a numeric option take prefixes and a unit, which is the last word of its name."""
    if action.type is int or action.type is float:
        real = functools.partial(typed_numbers.real, unit=action.dest.rpartition("_")[2])
        reader: Any = functools.partial(typed_numbers.whole) if action.type is int else real
        reader.__name__ = action.type.__name__  # for argparse's complaint
        action.type = reader


def refuse_unused(arguments: argparse.Namespace, options: str, why: str) -> None:
    """Raise `InputError` if any of `options` was given. `why` follows "has no effect".

    This is for options whose effect depends on a value or a file, which `Parser` cannot know.
    """
    from jpotdce import InputError

    for option in options.split():
        if option in arguments.typed:
            raise InputError(f"{option} has no effect {why}")


def refuse_tracker_limits(arguments: argparse.Namespace, tracking: bool, wideband: bool) -> None:
    """Refuse the tracker's size and speed limits unless objects are tracked in the plane."""
    if not (tracking and wideband):
        why = "without subcarriers, which give ranges" if tracking else "without --tracking"
        refuse_unused(arguments, "--largest-object-m --top-speed-m-per-s", why)


def refuse_false_alarm_rate(arguments: argparse.Namespace, scheme: str) -> None:
    """Refuse --false-alarm-rate for a scheme that has no such threshold."""
    if scheme not in SCHEMES_WITH_A_THRESHOLD:
        refuse_unused(
            arguments, "--false-alarm-rate", f"on {scheme}: it is for default and sd-mlts"
        )


def build_parser() -> Parser:
    """Return the parser of `jpotdce`, with a subcommand for each module in `options/`."""
    parser = Parser(
        prog="jpotdce",
        description="Joint pilot optimization, target detection and channel estimation: radar "
        "sensing and communication with one antenna array. Start with `jpotdce demo`.",
    )
    parser.add_argument("--version", action="version", version=f"jpotdce {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    epilog = "Defaults are in brackets. Numbers may be typed as 916M, 2.4GHz or 1e3."
    for name in _COMMANDS.split():
        describe = importlib.import_module(f"jpotdce_apps.options.{name}").describe
        summary, _, description = (describe.__doc__ or "").partition("\n")
        describe(commands.add_parser(name, help=summary, description=description, epilog=epilog))
    return parser
