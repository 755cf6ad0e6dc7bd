"""These are the arguments and the help of clrt-cert. `commands.py` carries them out."""

import argparse
import os
import sys
from typing import Any

from clrt_cert import __version__
from clrt_checker.cli import JOBS, seconds

EXAMPLES = """examples:
  clrt-cert certify brusselator -o brusselator.cert.json    a bundled model, by name
  clrt-cert new tank.toml && clrt-cert certify tank.toml    a model of your own
  clrt-check tank.cert.json --model tank.toml               re-prove it, without the generator
  clrt-cert hull tank.cert.json                             how low and high can it get, and when?
  clrt-cert plot tank.cert.json -o tank.png

exit status:
  0 valid, complete and every property proved    1 certificate rejected    2 bad input or usage
  3 valid but incomplete, or a property unknown  4 a property violated     5 not checked: a fault on this machine"""

MODEL_FILES = "a .toml, SBML .xml or .sbml, Flow* .model or SpaceEx .xml file, or a bundled name"

SETTINGS: dict[str, dict[str, Any]] = {
    "method": {
        "choices": ["clrt", "polynomial", "zonotope"],
        "help": "a ball around a point or a polynomial, or many small zonotopes (default: chosen for the model)",
    },
    "step": {"metavar": "H", "help": "fix the time step (default: adaptive)"},
    "order": {"metavar": "K", "help": "Taylor order in time (default: automatic)"},
    "degree": {"metavar": "D", "help": "polynomial: the centre's degree (default: automatic)"},
    "tolerance": {"metavar": "R", "help": "the error to aim for, relative to the set's width (0.01)"},
    "metric": {"choices": ["weighted", "eigen"], "help": "clrt: how the ball's metric is chosen (weighted)"},
    "eps-ist": {"metavar": "E", "help": "clrt: the greatest strain in one adaptive step (0.1)"},
    "c-m": {"metavar": "C", "help": "clrt: the gain at which the eigen metric is switched (1.01)"},
    "c-delta": {"metavar": "C", "help": "clrt: the growth of a ball that does not yet hold its step (1.02)"},
    "solver": {
        "choices": ["builtin", "dreal", "z3"],
        "help": "clrt: who confirms that a ball holds its step (builtin)",
    },
    "solver-timeout": {"metavar": "S", "help": "clrt: seconds for each query to dreal or z3 (10)"},
    "timeout": {
        "metavar": "S",
        "help": "end after about this many seconds, check included, with what is certified (600)",
    },
    "max-pieces": {"metavar": "N", "help": "split the initial set into at most N pieces (64; zonotope: 4096)"},
    "jobs": {"metavar": "N", "help": "compute pieces in N processes (default: one for each core)"},
}


def add_run_options(sub: argparse.ArgumentParser) -> None:
    """This adds the options that `certify` and `resume` share."""
    sub.add_argument("--json", action="store_true", help="print the result as one JSON object")
    for name, details in SETTINGS.items():
        sub.add_argument(f"--{name}", **details)
    sub.add_argument("--scheduler", metavar="ADDRESS", help="compute pieces on a dask cluster")


def add_model_options(sub: argparse.ArgumentParser, horizon: str = "another end time than the model's, or inf") -> None:
    """This adds the options that say how a model file is read, and what is added to it."""
    sub.add_argument("--config", metavar="CFG", help="the .cfg of a SpaceEx model (default: beside the .xml)")
    sub.add_argument("--horizon", metavar="T", help=horizon)
    varies = "give a parameter or an initial value a range, as k=5%% or k=0.9:1.1"
    sub.add_argument("--vary", action="append", default=[], metavar="NAME=RANGE", help=varies)
    sub.add_argument("--always", action="append", default=[], metavar="CONDITION", help="add this as a property")


def parser() -> argparse.ArgumentParser:
    """The result is the parser of the whole command line, with a subparser for each command."""
    description = "Reachtubes for nonlinear ODEs and hybrid systems, with proof."
    raw = argparse.RawDescriptionHelpFormatter
    root = argparse.ArgumentParser("clrt-cert", description=description, epilog=EXAMPLES, formatter_class=raw)
    root.add_argument("--version", action="version", version=f"clrt-cert {__version__}")
    commands = root.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str, example: str, subject: str | None = "certificate") -> argparse.ArgumentParser:
        epilog = f"example:\n  clrt-cert {name} {example}"
        sub = commands.add_parser(name, help=summary, description=summary, epilog=epilog, formatter_class=raw)
        if subject == "certificate":
            sub.add_argument("certificate", metavar="CERT", help="a certificate; it is checked first")
            sub.add_argument(
                "--max-work", type=seconds, metavar="S", help="allow the check an estimated S seconds, or inf"
            )
        elif subject == "model":
            sub.add_argument("model", metavar="MODEL", help=MODEL_FILES)
            add_model_options(sub)
        return sub

    sub = command(
        "certify", "compute a tube, write its certificate and check it", "tank.toml -o tank.cert.json", "model"
    )
    sub.add_argument("-o", "--output", metavar="CERT", help="a .json or .json.gz file (default: MODEL.cert.json)")
    add_run_options(sub)
    sub = command("resume", "go on with a certificate, or extend it to a later horizon", "tank.cert.json --horizon 50")
    sub.add_argument("-o", "--output", metavar="CERT", help="a .json or .json.gz file (default: CERT itself)")
    add_model_options(sub, "a later end time, or inf")
    sub.add_argument("--model", metavar="MODEL", help="your copy of the model, for its settings, properties or horizon")
    add_run_options(sub)

    sub = command("check", "check certificates, and say what they prove", "*.cert.json --model tank.toml", None)
    sub.add_argument("certificates", nargs="+", metavar="CERT", help="a .json or .json.gz file")
    sub.add_argument("--model", metavar="MODEL", help="also confirm that each is about this model, of any format")
    add_model_options(sub, "the end time that was given in place of the model's")
    sub.add_argument("--json", action="store_true", help="print one JSON object on a line for each")
    sub.add_argument("--jobs", type=int, choices=JOBS, metavar="N", help="use N processes (default: as is worthwhile)")
    sub.add_argument("--max-work", type=seconds, metavar="S", help="allow each check an estimated S seconds, or inf")
    sub = command("safe-range", "find the values of parameters that are safe", "tank.toml --of gain --of leak", "model")
    sub.add_argument("--of", required=True, nargs="+", action="extend", metavar="NAME", help="an uncertain parameter")
    sub.add_argument("-o", "--output", metavar="FOLDER", help="for the certificates and the picture (MODEL.safe-range)")
    sub.add_argument("--timeout", default="120", metavar="S", help="end after about this many seconds (120)")
    sub.add_argument("--jobs", metavar="N", help="certify N boxes at a time (default: one for each core)")
    sub.add_argument("--json", action="store_true", help="print the result as one JSON object")

    sub = command("new", "write a commented starter model", "tank.toml", None)
    sub.add_argument("file", nargs="?", metavar="FILE", help="default: model.toml, or MODEL's name with .toml")
    sub.add_argument("--from", dest="model", metavar="MODEL", help="build on this file, and list its names")
    sub.add_argument("--horizon", metavar="T", help="with --from: the end time")
    command("models", "list the bundled models", "", None)
    sub = command("convert", "write any model as TOML", "vanderpol.model -o vanderpol.toml", "model")
    sub.add_argument("-o", "--output", metavar="FILE", help="default: standard output")
    sub.add_argument("--force", action="store_true", help="replace a different model at FILE")

    sub = command(
        "hull", "print sharp proved bounds, at instants or over time", "tank.cert.json --of 'h + v^2' --at 1 2.5"
    )
    sub.add_argument("--of", nargs="+", action="extend", metavar="EXPR", help="what to bound (default: the variables)")
    sub.add_argument("--at", nargs="+", action="extend", metavar="T", help="at these instants")
    sub.add_argument(
        "--during", nargs=2, metavar=("FROM", "TO"), help="throughout this window (default: the whole tube)"
    )
    sub.add_argument("--mode", metavar="NAME", help="only of the runs in this mode")
    sub.add_argument("--points", type=int, metavar="N", help="at N evenly spaced instants of the window")
    sub.add_argument("--tolerance", type=float, metavar="R", help="what the search may add, relative to the width")
    sub.add_argument("--format", choices=["text", "csv", "json"], default="text", help="default: text")
    sub.add_argument("--json", action="store_true", help="the same as --format json")
    sub.add_argument("-o", "--output", metavar="FILE", help="default: standard output")

    sub = command("plot", "draw a tube", "tank.cert.json --phase x y -o tank.svg")
    sub.add_argument(
        "-o", "--output", metavar="FILE", help="a .png, .svg or .pdf file (default: CERT's name with .png)"
    )
    view = sub.add_mutually_exclusive_group()
    view.add_argument("--phase", nargs=2, metavar=("X", "Y"), help="draw the plane of two variables or expressions")
    view.add_argument("--time", nargs="*", metavar="X", help="draw expressions against time (default: the variables)")
    sub.add_argument("--trajectories", type=int, default=12, metavar="N", help="simulated trajectories (12)")
    sub.add_argument("--during", nargs=2, type=float, metavar=("FROM", "TO"), help="only this span of time")
    sub.add_argument("--every", type=int, default=1, metavar="N", help="only every N-th segment")
    sub.add_argument("--ellipsoids", action="store_true", help="draw each segment's ellipsoid, not the sharp set")
    sub = command("report", "write one HTML page for a reviewer", "tank.cert.json -o tank.html")
    sub.add_argument("-o", "--output", metavar="FILE", help="default: CERT's name with .html")
    sub = command("export", "write the tube as JSON, CSV or SMT-LIB", "tank.cert.json --format csv -o tank.csv")
    sub.add_argument("--format", choices=["json", "csv", "smt2"], default="json", help="default: json")
    sub.add_argument("-o", "--output", metavar="FILE", help="default: standard output")
    sub.add_argument("--segment", type=int, metavar="K", help="only this segment, counted from 0")

    sub = command("validate", "simulate trajectories against a tube", "tank.cert.json --trajectories 500")
    sub.add_argument("--trajectories", type=int, default=100, metavar="N", help="default: 100")
    sub.add_argument("--seed", type=int, default=0, help="default: 0")
    sub.add_argument("--json", action="store_true", help="print the result as one JSON object")
    sub = command("audit", "get a second opinion from dReal or z3", "brusselator.cert.json --solver z3 --every 10")
    sub.add_argument("--solver", choices=["dreal", "z3"], required=True)
    sub.add_argument("--timeout", type=float, default=10.0, metavar="S", help="seconds for each query (10)")
    sub.add_argument("--every", type=int, default=1, metavar="N", help="ask only every N-th query")
    sub.add_argument("--json", action="store_true", help="print the result as one JSON object")
    sub = command("coq", "write the verdicts as theorems, and have Coq check them", "tank.cert.json -o tank.v")
    sub.add_argument("-o", "--output", metavar="FILE", help="the file for Coq (default: CERT's name, with _ for signs)")
    sub.add_argument("--timeout", type=float, default=1800.0, metavar="S", help="seconds to search for a proof (1800)")
    sub.add_argument("--jobs", type=int, metavar="N", help="processes for that search (default: one for each core)")
    sub.add_argument("--json", action="store_true", help="print the result as one JSON object")
    return root


def main(arguments: list[str] | None = None) -> int:
    """This runs the command that the arguments name, by default those of the process, and returns its exit status."""
    root = parser()
    if not (sys.argv[1:] if arguments is None else arguments):
        root.exit(2, root.format_help())
    options = root.parse_args(arguments)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and threads only slow the start
    from .commands import run

    return run(options)
