"""The command line. Each command is a module with a `main`, from its options to its exit status.

A command is imported only once it runs, so that help need not wait for JAX.
"""

import importlib
import logging
import os
import sys
from collections.abc import Sequence

from jaxeeg.cli import parser, process
from jaxeeg.errors import InputError


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs a command and returns its exit status: 2 for bad input, 1 if the system failed it."""
    log, handler = logging.getLogger("jaxeeg"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("note: %(message)s"))
    log.addHandler(handler)
    propagated, log.propagate = log.propagate, False
    try:
        options = parser.parse(sys.argv[1:] if arguments is None else arguments)
        options.may_fork = process.tune()
        if options.may_fork and (config := getattr(options, "config", None)) and ".py" in config:
            sys.path.append(os.path.dirname(os.path.abspath(config)))  # for imports within its functions
        return importlib.import_module(f"jaxeeg.cli.{options.command}").main(options)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        return 1
    except OSError as error:
        print(f"error: {error}. What was saved before is whole; mend this and run again.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    finally:
        log.removeHandler(handler)
        log.propagate = propagated
