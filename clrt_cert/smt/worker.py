"""A solver in a process of its own, which can be stopped at a time limit: python -m clrt_cert.smt.worker NAME.

It greets with one line of JSON, then answers each line of terms with a verdict.
"""

import json
import operator
import signal
import sys
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from .query import TIME_VARIABLE, Term, smt2

PRECISION = 1e-4  # dReal's δ, on a query that is scaled to 1
Decide = Callable[[list[Term]], str]


def load_z3() -> tuple[dict[str, Any], Decide]:
    """Return the description of z3 that a certificate stores, and a function that asks it."""
    import z3

    def decide(terms: list[Term]) -> str:
        solver = z3.SolverFor("QF_NRA", ctx=z3.Context())
        solver.from_string(smt2(terms))
        return str(solver.check())

    return {"name": "z3", "version": z3.get_version_string(), "precision": None}, decide


def load_dreal() -> tuple[dict[str, Any], Decide]:
    """Return the description of dReal that a certificate stores, and a function that asks it."""
    import dreal

    arithmetic: dict[str, Any] = {
        "add": operator.add,
        "sub": operator.sub,
        "mul": operator.mul,
        "square": lambda x: x**2,
        "reciprocal": lambda x: 1 / x,
    }

    def decide(terms: list[Term]) -> str:
        values = []
        conditions = []
        squared_length = dreal.Expression(0.0)
        for kind, *args in terms:
            if kind == "variable":
                (name,) = args
                variable = dreal.Expression(dreal.Variable(name))
                values.append(variable)
                conditions += [variable >= (0 if name == TIME_VARIABLE else -1), variable <= 1]
                if name != TIME_VARIABLE:
                    squared_length = squared_length + variable**2
            elif kind == "number":  # dReal's interface takes only binary64 constants
                values.append(dreal.Expression(float(Fraction(args[0]))))
            else:
                function = arithmetic.get(kind) or getattr(dreal, kind)
                values.append(function(*(values[operand] for operand in args)))
        box = dreal.CheckSatisfiability(dreal.And(*conditions, squared_length <= 1, values[-1] > 1), PRECISION)
        return "unsat" if box is None else "delta-sat"

    return {"name": "dreal", "version": dreal.__version__, "precision": PRECISION}, decide


def main() -> None:
    """Load the solver that the command line names, and answer queries until the input ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C, and ends this process
    try:
        record, decide = load_z3() if sys.argv[1] == "z3" else load_dreal()
    except ImportError as error:
        print(json.dumps({"missing": str(error), "installed": not isinstance(error, ModuleNotFoundError)}), flush=True)
        return
    print(json.dumps(record), flush=True)
    for line in sys.stdin:
        print(json.dumps(decide(json.loads(line))), flush=True)


if __name__ == "__main__":
    main()
