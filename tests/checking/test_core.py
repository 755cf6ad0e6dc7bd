"""The core is small and works alone, and no certificate can avoid a rule by keeping its folder from loading."""

import ast
import io
import json
import re
import shutil
import subprocess
import sys
import tokenize
from pathlib import Path

import pytest
from samples import CERTIFICATES, FOR_EVER, NEURAL, ROOT, STAGED, ZONOTOPES, by_hand, segments, stored

from clrt_checker.rules import __all__ as KINDS

MOST_LINES = 3000
EVERY = CERTIFICATES | STAGED | FOR_EVER | ZONOTOPES | NEURAL
FORMAT_1 = [name for name in EVERY if stored(name)["version"] == 1]
NO_CODE = (tokenize.COMMENT, tokenize.NL, tokenize.NEWLINE, tokenize.INDENT, tokenize.DEDENT, tokenize.ENDMARKER)

# Checks each file in one fresh process, and prints the status and the output for each; then the files that it loaded.
SCRIPT = """
import contextlib, io, json, multiprocessing, sys
from checker.cli import main
multiprocessing.set_start_method("spawn")
answers = []
for arguments in json.loads(sys.argv[1]):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.redirect_stderr(text):
        status = main(arguments)
    answers.append([status, text.getvalue()])
loaded = [module.__file__ for name, module in sys.modules.items() if name.split(".")[0] == "checker"]
print(json.dumps([answers, loaded]))
"""


def lines_of_code(path):
    """Those that are not blank, and hold more than a comment or a docstring."""
    source = Path(path).read_text()
    tokens = [token for token in tokenize.generate_tokens(io.StringIO(source).readline) if token.type not in NO_CODE]
    lines = {line for token in tokens for line in range(token.start[0], token.end[0] + 1)}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            lines -= set(range(node.lineno, node.end_lineno + 1))
    return len(lines)


def run_in(folder, paths, *options):
    commands = json.dumps([[str(path), *options] for path in paths])
    done = subprocess.run([sys.executable, "-c", SCRIPT, commands], cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)


def copy_without(folder, kinds):
    for name in ("checker", "schemas"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for kind in kinds:
        shutil.rmtree(folder / "checker/rules" / kind)
    return folder


def written(folder, certificates):
    for name, data in certificates.items():
        (folder / f"{name}.json").write_text(json.dumps(data))
    return [folder / f"{name}.json" for name in certificates]


def missing_kind(status, text):
    found = re.fullmatch(r"Not checked: it needs the rules of the kind '(\w+)', but rules/\1/ is missing\. .*\n", text)
    assert status == 5 and found, text
    return found[1]


@pytest.fixture(scope="module")
def core(tmp_path_factory):
    return copy_without(tmp_path_factory.mktemp("core"), KINDS)


def test_a_plain_ode_loads_few_lines_and_the_readme_has_their_number(tmp_path):
    """Between them these have both methods, several pieces, properties and a counterexample. One is of format 2."""
    later = written(tmp_path, {"later": stored("vanderpol_verdicts") | {"version": 2}})
    answers, loaded = run_in(ROOT, [*(EVERY[name] for name in FORMAT_1), *later])
    assert all(text.startswith("Valid") and "rests on" not in text for _, text in answers)
    assert not [path for path in loaded if Path(path).parent.name in KINDS]
    lines = sum(map(lines_of_code, loaded))
    whole = sum(map(lines_of_code, (ROOT / "checker").rglob("*.py")))
    assert lines <= MOST_LINES
    stated = re.search(r"loads ([\d,]+) lines of code, of ([\d,]+) in all", (ROOT / "checker/README.md").read_text())
    assert [int(number.replace(",", "")) for number in stated.groups()] == pytest.approx([lines, whole], rel=0.01)


def test_the_core_alone_checks_format_1_and_names_what_it_lacks_for_the_rest(core):
    answers, _ = run_in(core, EVERY.values())
    by_name = dict(zip(EVERY, answers, strict=True))
    assert len(FORMAT_1) >= 4
    for name in FORMAT_1:
        status, text = by_name.pop(name)
        assert status in (0, 4) and text.startswith("Valid")
    missing = {name: missing_kind(*answer) for name, answer in by_name.items()}
    assert set(missing.values()) >= set(KINDS) - {"temporal"}  # its example has a jump, which is read first
    assert (missing["pendulum_legs"], missing["short_rod"], missing["ring"]) == ("recast", "stiff", "hybrid")


def test_the_core_alone_compares_a_model_and_answers_in_json(core):
    model = ROOT / "certs/dubins_eigen.toml"
    (valid, unchecked), _ = run_in(core, [EVERY["dubins_eigen"], EVERY["ring"]], "--json", "--model", str(model))
    assert json.loads(valid[1])["valid"] is True
    assert unchecked[0] == 5 and json.loads(unchecked[1])["valid"] is None


def test_the_core_alone_rejects_a_false_certificate_of_format_1(core, tmp_path):
    false = {name: stored(name) for name in ("dubins_eigen", "disc_pieces", "vanderpol_verdicts")}
    segments(false["dubins_eigen"])[0]["Lambda"] = 0.1
    false["disc_pieces"]["pieces"].append(false["disc_pieces"]["pieces"][0])
    for verdict in false["vanderpol_verdicts"]["verdicts"].values():
        verdict.get("start", {}).pop("x", None)
    answers, _ = run_in(core, written(tmp_path, false))
    assert [status for status, _ in answers] == [1, 1, 1]


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("formulas", "ring_sector"),
        ("kinks", "saturated_brake"),
        ("inputs", "windy_spring"),
        ("recast", "pendulum_legs"),
        ("stiff", "fast_current"),
        ("temporal", "kicked_lag"),
        ("hybrid", "two_bounces"),
        ("zonotope", "stirred_tank"),
        ("networks", "held_level"),
    ],
)
def test_each_folder_is_needed_even_if_all_others_are_there(kind, name, tmp_path):
    (answer,), _ = run_in(copy_without(tmp_path, [kind]), [EVERY[name]])
    assert missing_kind(*answer) == kind


def plain_witnesses_for(**model):
    """A valid certificate for x' = −x, in which only the model has been changed."""
    data = by_hand("-x", ("1", "2"), "0.5", enclosure=9)
    return data | {"model": data["model"] | model}


def with_keys(leg=(), witness=(), **top):
    data = plain_witnesses_for() | top
    data["pieces"][0] |= leg
    segments(data)[0]["witness"] |= witness
    return data


DISGUISED = {
    "input": plain_witnesses_for(dynamics={"x": "-x + u"}, inputs={"u": ["-1e20", "1e20"]}),
    "kink": plain_witnesses_for(dynamics={"x": "-abs(x)"}),
    "kink in a definition": plain_witnesses_for(dynamics={"x": "-k"}, definitions={"k": "max(x, 1e20)"}),
    "jump": plain_witnesses_for(jump=[{"when": "x < 1.5", "reset": {"x": "1e20"}}]),
    "mode": plain_witnesses_for(modes={"only": {"invariant": "x > 1.5"}}),
    "no end": plain_witnesses_for(horizon="inf"),
    "eventually": plain_witnesses_for(property=[{"name": "p", "eventually": "x < 9"}])
    | {"verdicts": {"p": {"verdict": "unknown"}}},
    "formula": plain_witnesses_for(initial={"x": ["1", "exp(9)"]}),
    "boxes": with_keys(leg={"boxes": True}),
    "generators": with_keys(leg={"generators": 1, "grades": [1, 1], "linear": [1]}),
    "reach": with_keys(witness={"reach": [0]}),
    "mixing": with_keys(witness={"mixing": []}),
    "sides": with_keys(witness={"kinks": [0]}),
    "response": with_keys(response=plain_witnesses_for()["pieces"][0]),
    "unjoined leg": with_keys(legs=plain_witnesses_for()["pieces"]),
}


@pytest.mark.parametrize("is_whole", [True, False], ids=["whole", "core"])
def test_plain_witnesses_prove_nothing_that_needs_a_further_rule(is_whole, core, tmp_path):
    """The version and the keys of a certificate are its own choice. What its model needs is not."""
    versions = {
        f"{name} {version}": data | {"version": version} for name, data in DISGUISED.items() for version in (1, 2)
    }
    paths = written(tmp_path, {"honest": plain_witnesses_for()} | versions)
    (honest, *answers), _ = run_in(ROOT if is_whole else core, paths)
    assert honest[0] == 0
    for name, (status, text) in zip(versions, answers, strict=True):
        assert (status == 1 and text.startswith("Rejected")) or (not is_whole and missing_kind(status, text)), name


def test_a_folder_that_is_empty_or_broken_checks_nothing(tmp_path):
    folder = copy_without(tmp_path, ["recast"])
    (folder / "checker/rules/recast").mkdir()
    (folder / "checker/rules/stiff/frames.py").unlink()
    answers, _ = run_in(folder, [EVERY["pendulum_legs"], EVERY["short_rod"]])
    for (status, text), kind in zip(answers, ["recast", "stiff"], strict=True):
        assert status == 5 and text.startswith("Not checked") and f"rules.{kind}" in text


def test_workers_that_start_afresh_load_what_they_need(tmp_path):
    false = stored("saturated_brake")
    segments(false)[0]["Lambda"] = 0.1
    paths = [
        EVERY["pendulum_legs"],
        EVERY["fast_current"],
        EVERY["thermostat_band"],
        *written(tmp_path, {"false": false}),
    ]
    answers, _ = run_in(ROOT, paths, "--jobs", "2")
    assert [status for status, _ in answers] == [0, 0, 0, 1] and "rule 'stretch' fails" in answers[-1][1]
