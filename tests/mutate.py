"""Disable each inequality, remainder term and outward rounding of the checker in turn; a test must then fail.

Run it with `make mutate`, or as `python tests/mutate.py [checker/FILE...]`.
Survivors must be explained in survivors.toml.
"""

import ast
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# For each file of the checker that decides a rule, these are the tests that should notice a change in it.
TESTS = {
    "errors": "rules environment places",
    "rules/__init__": "environment",
    "arithmetic/environment": "environment",
    "arithmetic/interval": "interval edges",
    "arithmetic/elementary": "elementary edges kinks",
    "arithmetic/linear": "linear",
    "arithmetic/monomials": "polynomial recast",
    "arithmetic/basis": "polynomial inputs",
    "arithmetic/trees": "polynomial rules",
    "arithmetic/tape": "expression networks",
    "arithmetic/series": "expression step kinks",
    "problem/expression": "expression hostile",
    "problem/scope": "format_2 hostile",
    "problem/model": "format_2 hostile rules inputs stages returns networks",
    "problem/statement": "rules format_2 command networks",
    "problem/starts": "format_2 rules",
    "format/files": "stiff format_2 recast hostile environment kinks clocks",
    "format/certificate": "stiff recast hostile rules inputs kinks",
    "format/steps": "stiff rules hostile",
    "format/model_file": "two_readers returns",
    "cost/work": "work",
    "rules/ode/routes": "recast rules format_2",
    "rules/ode/initial": "stiff rules format_2",
    "rules/ode/flow": "response step rules inputs kinks landing",
    "rules/ode/tube": "stiff rules step kinks",
    "rules/ode/step": "response rules recast format_2 step stiff inputs",
    "rules/ode/properties": "kinks rules format_2 step",
    "rules/ode/obligations": "stiff response recast format_2 inputs kinks",
    "rules/ode/further_keys": "stiff response recast format_2 inputs kinks",
    "report/figures": "rules format_2",
    "verify": "response recast rules format_2 command hostile environment watch claims stages returns clocks networks",
    "partial": "places",
    "rules/formulas/constants": "format_2 hostile",
    "rules/formulas/starts": "format_2 rules",
    "rules/kinks/tapes": "expression kinks hostile",
    "rules/kinks/ranges": "kinks",
    "rules/kinks/means": "kinks",
    "rules/kinks/relaxations": "kinks",
    "rules/inputs/generators": "inputs claims",
    "rules/inputs/products": "polynomial inputs",
    "rules/inputs/signals": "inputs claims",
    "rules/inputs/forcing": "inputs kinks",
    "rules/inputs/mixing": "inputs",
    "rules/inputs/response": "response",
    "rules/recast/routes": "recast stiff",
    "rules/recast/links": "recast",
    "rules/recast/cost": "recast",
    "rules/stiff/records": "stiff",
    "rules/stiff/comparison": "stiff",
    "rules/stiff/path": "stiff",
    "rules/stiff/frames": "stiff",
    "rules/stiff/fixed_metric": "stiff",
    "rules/stiff/boxes": "stiff",
    "rules/temporal/formula": "temporal",
    "rules/temporal/times": "temporal",
    "rules/temporal/claims": "temporal",
    "rules/hybrid/modes": "stages returns",
    "rules/hybrid/constraints": "stages landing claims watch",
    "rules/hybrid/guards": "stages returns",
    "rules/hybrid/automaton": "stages claims returns",
    "rules/hybrid/stages": "stiff watch stages claims returns clocks",
    "rules/hybrid/patches": "landing watch stages",
    "rules/hybrid/landing": "landing claims stages returns",
    "rules/hybrid/returns": "returns",
    "rules/hybrid/claims": "claims returns",
    "rules/hybrid/watch": "watch claims stages landing returns choices",
    "rules/hybrid/max_jumps": "claims",
    "rules/hybrid/piling": "piling",
    "rules/hybrid/graph": "stages claims watch landing returns piling choices",
    "rules/hybrid/clocks": "clocks",
    "rules/hybrid/violations": "claims returns choices temporal zonotope_runs",
    "rules/hybrid/verify": "watch claims stages returns clocks temporal zonotope_runs networks",
    "rules/zonotope/algebra": "zonotope_programs networks zonotope_runs",
    "rules/zonotope/programs": "zonotope_programs networks tiles zonotope_runs",
    "rules/zonotope/system": "zonotope_programs zonotope_tracks zonotope_runs zonotope_loops",
    "rules/zonotope/sets": "zonotope_sets zonotope_runs",
    "rules/zonotope/reshaping": "zonotope_sets",
    "rules/zonotope/enclosures": "zonotope_sets zonotope_flow zonotope_runs",
    "rules/zonotope/linear": "zonotope_flow",
    "rules/zonotope/roots": "zonotope_roots",
    "rules/zonotope/exact_signs": "zonotope_loops",
    "rules/zonotope/curves": "zonotope_relaxations zonotope_runs zonotope_roots",
    "rules/zonotope/relaxations": "zonotope_relaxations networks",
    "rules/zonotope/boxes": "zonotope_relaxations zonotope_tracks networks",
    "rules/zonotope/events": "zonotope_events",
    "rules/zonotope/tracks": "zonotope_tracks zonotope_runs zonotope_loops",
    "rules/zonotope/watching": "zonotope_tracks temporal zonotope_runs",
    "rules/zonotope/ledger": "zonotope_tracks temporal zonotope_runs zonotope_loops",
    "rules/zonotope/moves": "zonotope_tracks zonotope_runs zonotope_loops",
    "rules/zonotope/steps": "zonotope_tracks zonotope_runs",
    "rules/zonotope/replay": "zonotope_tracks temporal zonotope_runs",
    "rules/zonotope/violations": "zonotope_runs",
    "rules/zonotope/returns": "zonotope_runs",
    "rules/zonotope/verify": "zonotope_tracks temporal zonotope_runs",
    "rules/networks/layers": "networks",
    "rules/networks/calls": "networks",
    "rules/networks/activations": "networks",
    "rules/networks/bounds": "networks",
    "rules/networks/tiles": "tiles",
}
BOUNDING = ("up", "widen", "total")  # what is added up in their arguments bounds an error
REMAINDERS = ("remainder", "series_lemma", "neumann", "fall_from_face", "summation_error", "gradient_tail")
REMAINDERS += ("product_range", "mean_size", "mean_radius", "by_growth")
REMAINDERS += ("missed_by_gradient", "forcing_of", "change_of_metric")
OTHER_REMAINDERS = (
    "constant_polynomial(last",
    "padded(last",
    "total(p.rad)",
    "total(total(motion.rad",
    "steps.basis.range(frame @",
    "steps.basis.range(metric @",
    "steps.basis.range(stiff.",
    "steps.basis.range(path[:, :n].sum",
    "total(column_lengths",
    "frobenius(ball.rad)",
    "frobenius(scaled.rad)",
)
GUARDS = ("only_where", "finite_or_nan")
EXACT_SPAN = re.compile(
    r"(times|taus|horizon|window|ends|edge|allowed|self|bounds|relaxations|found|ordered.*)$"
)  # its low and high are rationals
CONSTANT = re.compile(
    r"((^|\.)(first|last|radius|other|time|instant|start|end|period|every|limit|earlier|later)|^c|^entry(\[0\])?|^real)$"
)  # a Real
OTHER_END = {"low": "high", "high": "low"}
PLAIN = {"low": "({}).mid", "high": "({}).mid", "magnitude": "abs(({}).mid)"}


def called(node):
    return getattr(node.func, "id", getattr(node.func, "attr", "")) if isinstance(node, ast.Call) else ""


def parts(node, operators):
    """The operands of a chain of such operators."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, operators):
        return parts(node.left, operators) + parts(node.right, operators)
    if isinstance(node, ast.BoolOp) and isinstance(node.op, operators):
        return node.values
    return [node]


def changes(node):
    """(kind, the node to replace, its replacement)"""
    name, text = called(node), ast.unparse
    if name == "require":
        yield from (("inequality", part, "True") for part in parts(node.args[0], (ast.And, ast.BitAnd)))
    if isinstance(node, ast.Raise) and node.cause is None and node.exc is not None:
        yield "inequality", node, "pass"
    if name == "confirm":
        yield "inequality", node, "Slack(1.0, 0)"
    if isinstance(node, ast.Expr) and called(node.value).startswith(("check_", "require_", "confirm_")):
        yield "inequality", node, "pass"
    if name == "where" and text(node.args[-1]) == "np.nan":
        yield from (("inequality", part, "True") for part in parts(node.args[0], (ast.And, ast.BitAnd)))
    if name == "at_most" and isinstance(node.args[0], ast.Constant | ast.Attribute):  # in no `require`
        yield "inequality", node, f"({text(node)} | True)"
    if name in ("up", "nextafter"):
        yield "rounding", node, f"({text(node.args[0])})"
    if isinstance(node, ast.Attribute) and node.attr in OTHER_END and CONSTANT.search(text(node.value)):
        yield "radius", node, f"{text(node.value)}.{OTHER_END[node.attr]}"
    elif isinstance(node, ast.Attribute) and node.attr in PLAIN and not EXACT_SPAN.search(text(node.value)):
        yield "radius", node, PLAIN[node.attr].format(text(node.value))
    if name == "widen":
        yield "remainder", node, f"({text(node.func.value)})"
    if name == "widened":  # a function, or a method of zonotopes
        yield "remainder", node, f"({text(node.func.value if isinstance(node.func, ast.Attribute) else node.args[0])})"
    if name in REMAINDERS or name and text(node).startswith(OTHER_REMAINDERS):
        yield "remainder", node, f"(lambda r: Interval(0 * r.mid) if hasattr(r, 'mid') else 0 * r)({text(node)})"
    if name in GUARDS:
        yield "inequality", node, f"({text(node.func.value if name == 'only_where' else node.args[0])})"
    errors = node.args[0] if name in BOUNDING else node.args[1] if name == "rounded" else None
    if isinstance(node, ast.Assign) and text(node.targets[0]) in ("spread", "inherited", "constant", "forcing"):
        errors = node.value
    if errors and (len(terms := parts(errors, ast.Add)) > 1 or name == "rounded" and text(errors) != "0.0"):
        yield from (("remainder", term, f"(0 * ({text(term)}))") for term in terms)


def source_of(module):
    return (ROOT / "checker" / f"{module}.py").read_bytes()


def mutants(module):
    """(name, source) for each mutant of a file."""
    source = source_of(module)
    seen = Counter()
    lines = source.splitlines(keepends=True)
    for function in (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef)):
        inner = {id(n) for child in function.body if isinstance(child, ast.FunctionDef) for n in ast.walk(child)}
        for kind, node, new in (c for n in ast.walk(function) if id(n) not in inner for c in changes(n)):
            start = len(b"".join(lines[: node.lineno - 1])) + node.col_offset
            end = len(b"".join(lines[: node.end_lineno - 1])) + node.end_col_offset
            seen[name := f"{module.removeprefix('rules/')}.{function.name}: {kind}: {ast.unparse(node)[:60]}"] += 1
            yield name + f" #{seen[name]}" * (seen[name] > 1), source[:start] + new.encode() + source[end:]


def passes(module, source):
    """Whether the tests of that module pass with this source in its place."""
    with tempfile.TemporaryDirectory() as folder:
        package = shutil.copytree(
            ROOT / "checker", Path(folder, "clrt_checker"), ignore=shutil.ignore_patterns("__py*")
        )
        shutil.copytree(ROOT / "schemas", package / "schemas")
        (package / f"{module}.py").write_bytes(source)
        files = [str(path) for name in TESTS[module].split() for path in (ROOT / "tests").glob(f"*/test_{name}.py")]
        command = [sys.executable, "-m", "pytest", "-xq", "--tb=no", "-p", "no:cacheprovider", "-p", "no:xdist", *files]
        environment = os.environ | {"PYTHONPATH": folder, "CLRT_PROFILE": "mutant"}
        try:
            status = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, timeout=300).returncode
        except subprocess.TimeoutExpired:
            return False
        assert status in (0, 1), f"the tests of {module} did not run"
        return status == 0


def explanations():
    groups = tomllib.loads(Path(__file__).with_name("survivors.toml").read_text("utf-8"))["survivors"]
    return {name: group["reason"] for group in groups for name in group["mutants"]}


def main(modules):
    explained, counts = explanations(), Counter()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for module in modules:
            names, sources = zip(("unchanged", source_of(module)), *mutants(module), strict=True)
            results = zip(names, pool.map(passes, [module] * len(names), sources), strict=True)
            assert next(results)[1], f"the tests of {module} fail without any mutation"
            for name, survived in results:
                outcome = "killed" if not survived else "explained" if name in explained else "UNEXPLAINED"
                counts[outcome] += 1
                print(f"{outcome:12}{name}", flush=True)
    print(f"{counts.total()} mutants:", ", ".join(f"{count} {outcome}" for outcome, count in counts.items()))
    return int(counts["UNEXPLAINED"] > 0)


if __name__ == "__main__":
    sys.exit(main([name.removeprefix("checker/").removesuffix(".py") for name in sys.argv[1:]] or list(TESTS)))
