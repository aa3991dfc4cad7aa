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

from greenfolio import _startup
from greenfolio._base.disk import all_or_none
from greenfolio._base.messages import Gathering, GreenfolioError, GreenfolioWarning, InputError
from greenfolio._cli.arguments import open_mandate, refuse_swapped
from greenfolio._cli.commands import COMMANDS, save_mandate
from greenfolio._cli.output import Output, emit
from greenfolio._cli.parser import build_parser, flag
from greenfolio._cli.paths import checked_outputs
from greenfolio._mandate.keywords import keyword_hint


def main(argv: Sequence[str] | None = None) -> int:
    try:
        _startup.finish()
        return _status_of(_parse(list(sys.argv[1:] if argv is None else argv)))
    except KeyboardInterrupt:
        return _startup.INTERRUPTED


def _status_of(args: Namespace) -> int:
    is_data = vars(args).get("format") in ("csv", "json")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8" if is_data else None, errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", GreenfolioWarning)
            warnings.showwarning = _show_warning
            with all_or_none(checked_outputs(args)):
                with _output_kept_clean() if is_data else nullcontext():
                    result = _run(args)
                if vars(args).get("save_mandate"):
                    save_mandate(args, result and result.mandate)
                if result is not None:
                    _deliver(result, args)
        _announce_report(args)
    except GreenfolioError as error:
        print(f"greenfolio: error: {error}{_as_flags(error, args)}", file=sys.stderr)
        return 2
    except OSError as error:
        _discard_output()
        print(
            f"greenfolio: error: {error.strerror or error}. Check that the disk has room.",
            file=sys.stderr,
        )
        return 2
    return 0 if result is None else result.status


def _deliver(result: Output, args: Namespace) -> None:
    try:
        emit(result, args)
        sys.stdout.flush()
    except BrokenPipeError:
        _discard_output()  # a reader such as `head` has seen enough


def _announce_report(args: Namespace) -> None:
    if vars(args).get("report"):
        print(f"Wrote {args.report}", file=sys.stderr)
    elif args.command == "report":
        try:
            print(f"Wrote {args.output}", flush=True)
        except OSError:  # the files are in place, so the command has not failed
            _discard_output()


def _run(args: Namespace) -> Output | None:
    try:
        # Files named by flags are read before the library call. Gathering the warnings of both
        # steps here gives each warning only once.
        with Gathering():
            open_mandate(args)
            return COMMANDS[args.command](args)
    except InputError:
        refuse_swapped(args)
        raise


@contextmanager
def _output_kept_clean() -> Iterator[None]:
    """Redirect the process's stdout to stderr while the block runs.

    Some builds of HiGHS print debug lines from C, which must not end up in CSV or JSON output.
    """
    with ExitStack() as undo:
        with suppress(OSError):  # without a console, there is no stdout to redirect
            undo.callback(os.close, output := os.dup(1))
            undo.callback(os.dup2, output, 1)
            undo.callback(ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush, None)
            os.dup2(2, 1)
        yield


def _discard_output() -> None:
    """Point stdout at the null device after a failed write.

    Otherwise Python would try to flush the remaining output on exit, and print another error.
    """
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _parse(argv: list[str]) -> Namespace:
    """Parse the arguments, allowing flags between the file names.

    argparse allows that only in a parser without subcommands, so the command's own parser is used
    directly.
    """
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
    """Return a note that gives the flags for the Python keywords that an error message names.

    If the error is about a file, the flags are those for that kind of file.
    """
    message = str(error)
    renamed = getattr(error, "_flags", {})
    keys = (renamed.get(key, key) for key in re.findall(r"\b([a-z_]+)=", message))
    if not (named := dict.fromkeys(key for key in keys if hasattr(args, key))):
        return ""
    switched_off = " A switch is turned off by --no-, as in --no-dayfirst." * ("=False" in message)
    return f" (On the command line: {', '.join(map(flag, named))}.{switched_off})"
