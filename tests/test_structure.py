"""The shape of the code: who may import whom."""

import ast
import graphlib
import re
import sys
import tomllib

from samples import ROOT

from clrt_checker.rules import __all__ as KINDS

LAYERS = [
    "errors", "files", "networks", "expressions", "numerics", "model", "runtime", "formats", "simulation", "flow",
    "certificate", "smt", "reach", "results", "coq", "driver", "api", "ranges", "cli", "__main__",
]  # fmt: skip
ENGINE = [*LAYERS[LAYERS.index("networks") : LAYERS.index("smt")], "reach"]


def imports_of(folder, package, walk=ast.walk):
    """{module: the modules that it imports}; by default, in functions and for typing too."""
    paths = {
        ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]): path
        for path in (ROOT / folder).rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        found = graph[module.removesuffix(".__init__")] = set()
        for node in walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = module.split(".")[: -node.level] if node.level else []
                source = ".".join(base + ([node.module] if node.module else []))
                named = {f"{source}.{alias.name}" for alias in node.names}
                found |= {name if paths.keys() & {name, f"{name}.__init__"} else source for name in named}
    return graph


CHECKER, GENERATOR = imports_of("checker", "clrt_checker"), imports_of("clrt_cert", "clrt_cert")


def layer_of(module):
    return module.split(".")[1] if module.startswith("clrt_cert.") else None


def test_the_checker_is_independent():
    allowed = sys.stdlib_module_names | {"numpy", "mpmath", "jsonschema", "clrt_checker"}
    assert {name.split(".")[0] for names in CHECKER.values() for name in names} <= allowed


def test_the_checker_reads_in_the_order_of_its_readme():
    """A module may name a later one only where it loads that on demand."""
    first_cells = "".join(re.findall(r"(?m)^\|.*?\|", (ROOT / "checker/README.md").read_text()))
    order = [f"clrt_checker.{name}".replace("/", ".") for name in re.findall(r"`([\w/]+)\.py`", first_cells)]
    order = [name.removesuffix(".__init__") for name in order]
    folders = {module for module in CHECKER if any(other.startswith(f"{module}.") for other in CHECKER)}
    assert set(order) == set(CHECKER) - folders - {"clrt_checker.__main__"} | {"clrt_checker.rules"}
    at_the_top = imports_of("checker", "clrt_checker", ast.iter_child_nodes)
    for position, module in enumerate(order):
        assert not at_the_top[module] & set(order[position:]), module


def kind_of(module):
    """The position of its further kind of rule, or −1 if it has none."""
    parts = module.split(".")
    return KINDS.index(parts[2]) if re.match(rf"clrt_checker\.rules\.({'|'.join(KINDS)})\b", module) else -1


def test_a_kind_of_rule_is_imported_only_by_itself_and_later_kinds():
    for module, names in CHECKER.items():
        if module not in ("clrt_checker.rules", "clrt_checker.enclosures", "clrt_checker.further_api"):
            assert max(map(kind_of, names), default=-1) <= kind_of(module), module


def test_no_code_goes_on_without_a_folder_that_it_has_asked_for():
    """Only the loader catches a failed import, and only the command line catches what that then raises."""
    watched = {"ImportError", "ModuleNotFoundError", "AttributeError", "CannotCheck", "RuntimeError", "Exception"}
    catching = set()
    for path in (ROOT / "checker").rglob("*.py"):
        assert not re.search(
            r"(hasattr|getattr)\(rules\b|except:|BaseException|suppress\((?!Rejected\))", path.read_text()
        )
        for handler in (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ExceptHandler)):
            caught = {node.id for node in ast.walk(handler.type) if isinstance(node, ast.Name)}
            catching |= {(path.relative_to(ROOT / "checker").as_posix(), name) for name in caught & watched}
    assert catching == {
        ("rules/__init__.py", "ModuleNotFoundError"),
        ("errors.py", "CannotCheck"),  # raises it again
        ("errors.py", "Exception"),  # raises CannotCheck
        ("cli.py", "CannotCheck"),
        ("format/files.py", "AttributeError"),  # of a segment that is no table
    }


def test_the_engine_borrows_nothing_from_the_checker():
    engine = [names for module, names in GENERATOR.items() if layer_of(module) in ENGINE]
    assert len(engine) > 20 and not [name for names in engine for name in names if name.startswith("clrt_checker")]


def test_the_generator_reaches_the_checker_only_through_its_interface():
    allowed = {"clrt_checker.api", "clrt_checker.further_api", "clrt_checker.errors", "clrt_checker.cli"}
    for module, names in GENERATOR.items():
        assert {name for name in names if name.split(".")[0] == "clrt_checker"} <= allowed, module


def test_every_folder_is_in_the_list_of_packages():
    """An editable install hides a folder that is missing there. A wheel would lack it."""
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {
        ".".join([package, *path.parent.relative_to(ROOT / folder).parts])
        for folder, package in (("clrt_cert", "clrt_cert"), ("checker", "clrt_checker"))
        for path in (ROOT / folder).rglob("*.py")
    }
    assert set(listed) == folders | {"clrt_cert.models", "clrt_checker.schemas"}


def test_no_import_goes_in_a_circle():
    """The package's own __init__ only lists the API, which it loads on first use."""
    graph = {module: names for module, names in GENERATOR.items() if module != "clrt_cert"}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)


def test_each_layer_uses_only_those_before_it():
    for module, names in GENERATOR.items():
        used = {layer_of(name) for name in names} - {None}
        assert module == "clrt_cert" or used <= set(LAYERS[: LAYERS.index(layer_of(module)) + 1]), module
