"""The shape of the code: who may import whom."""

import ast
import graphlib
import re
import sys

from samples import ROOT

LAYERS = [
    "errors", "files", "expressions", "numerics", "model", "runtime", "formats", "simulation", "flow", "certificate",
    "smt", "reach", "results", "driver", "api", "cli", "__main__",
]  # fmt: skip
ENGINE = ["expressions", "numerics", "model", "runtime", "formats", "simulation", "flow", "certificate", "reach"]


def imports_of(folder, package):
    """{module: the modules that it imports}, in functions and for typing too."""
    paths = {
        ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]): path
        for path in (ROOT / folder).rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        found = graph[module.removesuffix(".__init__")] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = module.split(".")[: -node.level] if node.level else []
                source = ".".join(base + ([node.module] if node.module else []))
                found |= {f"{source}.{a.name}" if f"{source}.{a.name}" in paths else source for a in node.names}
    return graph


CHECKER, GENERATOR = imports_of("checker", "clrt_checker"), imports_of("clrt_cert", "clrt_cert")


def layer_of(module):
    return module.split(".")[1] if module.startswith("clrt_cert.") else None


def test_the_checker_is_independent():
    allowed = sys.stdlib_module_names | {"numpy", "mpmath", "jsonschema", "clrt_checker"}
    assert {name.split(".")[0] for names in CHECKER.values() for name in names} <= allowed


def test_the_checker_reads_in_the_order_of_its_readme():
    listed = re.findall(r"`(\w+)\.py`", "".join(re.findall(r"(?m)^\|.*?\|", (ROOT / "checker/README.md").read_text())))
    order = [f"clrt_checker.{name}" for name in listed]
    assert set(order) == set(CHECKER) - {"clrt_checker", "clrt_checker.__main__"}
    for position, module in enumerate(order):
        assert not CHECKER[module] & set(order[position:]), module


def test_the_engine_borrows_nothing_from_the_checker():
    engine = [names for module, names in GENERATOR.items() if layer_of(module) in ENGINE]
    assert len(engine) > 20 and not [name for names in engine for name in names if name.startswith("clrt_checker")]


def test_no_import_goes_in_a_circle():
    """The package's own __init__ only lists the API, which it loads on first use."""
    graph = {module: names for module, names in GENERATOR.items() if module != "clrt_cert"}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)


def test_each_layer_uses_only_those_before_it():
    for module, names in GENERATOR.items():
        used = {layer_of(name) for name in names} - {None}
        assert module == "clrt_cert" or used <= set(LAYERS[: LAYERS.index(layer_of(module)) + 1]), module
