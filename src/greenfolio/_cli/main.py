"""Run a command. The exit status is 0, 1 for a breach of the mandate, or 2 for bad input."""

from __future__ import annotations

import ctypes
import io
import os
import re
import sys
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from typing import Any

from greenfolio._base.errors import GreenfolioError, GreenfolioWarning, InputError
from greenfolio._base.notices import Gathering
from greenfolio._cli.arguments import refuse_swapped
from greenfolio._cli.commands import COMMANDS, save_mandate
from greenfolio._cli.output import Result, emit
from greenfolio._cli.parser import build_parser, flag
from greenfolio._cli.paths import check_outputs
from greenfolio._mandate.hints import keyword_hint


def main(argv: Sequence[str] | None = None) -> int:
    args = _parse(list(sys.argv[1:] if argv is None else argv))
    is_data = vars(args).get("format") in ("csv", "json")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8" if is_data else None, errors="backslashreplace")
    result = None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", GreenfolioWarning)
            warnings.showwarning = _show_warning
            check_outputs(args)
            with _output_kept_clean() if is_data else nullcontext():
                result = _run(args)
            if vars(args).get("save_mandate"):
                save_mandate(args, result and result.mandate)
            if result is not None:
                emit(result, args)
            sys.stdout.flush()
    except GreenfolioError as error:
        print(f"greenfolio: error: {error}{_as_flags(error, args)}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        _discard_output()  # a reader such as `head` has seen enough
    except OSError as error:
        _discard_output()
        print(
            f"greenfolio: error: {error.strerror or error}. Check that the disk has room.",
            file=sys.stderr,
        )
        return 2
    except KeyboardInterrupt:
        return 130
    return 0 if result is None else result.status


def _run(args: Namespace) -> Result | None:
    try:
        # The flags' files are read before the call itself, and each warning is still given once.
        with Gathering():
            return COMMANDS[args.command](args)
    except InputError:
        refuse_swapped(args)
        raise


@contextmanager
def _output_kept_clean() -> Iterator[None]:
    """Some builds of HiGHS print debug lines from C, which must not land in a CSV or JSON."""
    with ExitStack() as undo:
        with suppress(OSError):  # a program without a console has nothing to keep clean
            undo.callback(os.close, output := os.dup(1))
            undo.callback(os.dup2, output, 1)
            undo.callback(ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush, None)
            os.dup2(2, 1)
        yield


def _discard_output() -> None:
    """Python would try to write it again on exit, and complain."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _parse(argv: list[str]) -> Namespace:
    """Flags may stand between the files, which argparse allows only without subcommands."""
    parser = build_parser()
    commands: dict[str, ArgumentParser] = parser.get_default("parsers")
    if not argv or argv[0] not in commands:
        return parser.parse_args(argv)
    command = commands[argv[0]]
    args, unknown = command.parse_known_intermixed_args(argv[1:], Namespace(command=argv[0]))
    if unknown:
        word = unknown[0].split("=")[0].lstrip("-").replace("-", "_")
        hint = keyword_hint(word, vars(args), f"greenfolio {argv[0]} --help")
        hint = re.sub(r"\b([a-z_]+)=(True)?", lambda found: flag(found[1]) + " ", hint)
        hint = re.sub(
            r"(?<=mean ')\w+", lambda found: flag(found[0]), re.sub(" ([ ,.;])", r"\1", hint)
        )
        command.error(f"{unknown[0]} is not understood. {hint}")
    return args


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"greenfolio: warning: {message}", file=sys.stderr)


def _as_flags(error: Exception | str, args: Namespace) -> str:
    """Messages name keywords; say how those are spelt here, for the file that they are about."""
    message = str(error)
    renamed = getattr(error, "_flags", {})
    keys = (renamed.get(key, key) for key in re.findall(r"\b([a-z_]+)=", message))
    if not (named := dict.fromkeys(key for key in keys if hasattr(args, key))):
        return ""
    switched_off = " A switch is turned off by --no-, as in --no-dayfirst." * ("=False" in message)
    return f" (On the command line: {', '.join(map(flag, named))}.{switched_off})"
