"""Let Ctrl-C end the command quietly while pandas is still being imported.

Python imports the package before any code of the command runs, so the package imports this first.
A program that only uses the library is left alone.
"""

import os
import signal
import sys

INTERRUPTED = 130


def _is_command() -> bool:
    program = next(iter(sys.argv), "")
    if program == "-m":  # Python is still looking for the module, whose name precedes the arguments
        return sys.orig_argv[-len(sys.argv)] in ("greenfolio", "-mgreenfolio")
    return os.path.basename(program) in ("greenfolio", "greenfolio.exe")


def _leave(*_: object) -> None:
    # An exception would not do: within a C extension's import, it turns into an ImportError.
    os._exit(INTERRUPTED)


def finish() -> None:
    """Let Ctrl-C raise KeyboardInterrupt again, so that unfinished files are cleared away."""
    if signal.getsignal(signal.SIGINT) is _leave:
        signal.signal(signal.SIGINT, signal.default_int_handler)


if _is_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, _leave)
