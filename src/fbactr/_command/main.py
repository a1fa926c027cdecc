"""Reads the command line, and turns whatever goes wrong into a message and an exit status."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import fbactr as fb
from fbactr._command import demo, files
from fbactr._solve.options import validate

WRONG_CALL, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141

_USAGE = """\
%(prog)s FILE [AUX] [options]  solve an MPS file with its AUX file, or a .nl file
       %(prog)s STUB -AMPL [key=value]  answer AMPL, Pyomo or JuMP: read STUB.nl and write STUB.sol
       %(prog)s [NAME ...]  solve test problems, beside the paper's algorithm and the known values"""
_EPILOG = """\
The exit status is 0 if solved, 1 if not, and 2 for a wrong call or a file that cannot be read. Under -AMPL
it is 0 whenever a .sol file was written. A long solve reports its progress on the standard error."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the terminal cannot show
    try:
        status = _run(words)
        print(end="", flush=True)
    except BrokenPipeError:  # Python would complain again on leaving
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except KeyboardInterrupt:
        return _INTERRUPTED
    except (OSError, fb.ModelError, MemoryError) as error:
        print(f"fbactr: {_cause(error)}", file=sys.stderr)
        return WRONG_CALL
    return status


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    return str(error) or "there is not enough memory"


def _run(words: list[str]) -> int:
    parser = _parser()
    if "-AMPL" in words:
        from fbactr._command import ampl

        position = words.index("-AMPL")
        if position != 1:
            parser.error("-AMPL must follow the stub, and come before any options")
        return ampl.run(words[0], words[2:])
    end = words.index("--") if "--" in words else len(words)  # which intermixed parsing may ignore
    given = vars(parser.parse_intermixed_args(words[:end]))
    inputs = given.pop("inputs", []) + words[end + 1 :]
    if not inputs or demo.spelling(inputs[0]) or not _is_file(inputs[0]):
        for name in inputs:
            if not demo.spelling(name):
                parser.error(
                    f"unknown problem {name!r}, and no such file; choose from {', '.join(demo.NAMES)}"
                )
        if given:
            parser.error(f"--{next(iter(given)).replace('_', '-')} needs a FILE")
        return demo.run(inputs)
    if len(inputs) > 2:
        parser.error("give one FILE, and at most one AUX file")
    as_json, verbose = given.pop("json", False), given.pop("verbose", False)
    try:
        options = validate(**given)
    except ValueError as error:
        parser.error(str(error))
    return files.run(inputs, options, as_json, verbose)


def _is_file(word: str) -> bool:
    """Whether a word was meant as the path of a file."""
    return Path(word).stem != word or os.path.exists(word)  # noqa: PTH110, which raises for a long name


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fbactr",
        usage=_USAGE,
        description="Solve bilevel problems and equilibrium models, with checked answers.",
        epilog=_EPILOG,
        argument_default=argparse.SUPPRESS,
    )
    names = f"TP1 to TP16 (all of them by default), {', '.join(fb.problems.CLASSIC_NAMES)}"
    parser.add_argument("inputs", nargs="*", metavar="FILE or NAME", help=f"the test problems are {names}")
    add = parser.add_argument
    add("--method", choices=("auto", "exact", "paper"), help="exact goes on until the optimum is proved")
    add("--time-limit", type=float, metavar="SECONDS", help="then give the best point so far")
    add("--seed", type=int, metavar="N", help="of the search; the same seed gives the same result")
    add("--starts", type=int, metavar="N", help="by default the search stops when more no longer pay")
    add("--tol", type=float, help="the relative tolerance on the constraints (1e-8)")
    add("--gap", type=float, help="the relative gap at which the optimum counts as proved (1e-6)")
    add("--verbose", action="store_true", help="print the plan, the iterations and the state of the tree")
    add("--json", action="store_true", help="print the result as one JSON object, with every value")
    version = f"fbactr {fb.__version__}"
    add("-v", "--version", action="version", version=version)
    add("--v", "--ve", "--ver", action="version", version=version, help=argparse.SUPPRESS)  # short for it
    return parser
