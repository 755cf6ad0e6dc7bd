"""The printed statements say what the model says. This needs no Coq: a second reader evaluates them."""

import math
import random
import re
from fractions import Fraction

import numpy as np
import pytest
from coq_statements import LIBRARY, curried, definitions_in
from oracle import listed
from random_models import random_model
from random_networks import random_network
from run_oracle import Machine
from samples import ROOT, stored

import clrt_cert
from clrt_cert.cli import main
from clrt_cert.coq import installation
from clrt_cert.coq.document import Document
from clrt_cert.coq.names import RESERVED, identifier
from clrt_cert.coq.problem import Problem, phases_of, problem_of
from clrt_cert.formats.tables import model_from_dict
from clrt_cert.model.constants import expression_of


def unproved_problem(data):
    """That of a model whose properties are all claimed, with no certificate."""
    model = model_from_dict(data)
    final = dict.fromkeys(model.variables, (Fraction(-1), Fraction(2)))
    ones = [1.0] * len(final)
    phases = phases_of(model, model.horizon[1])
    return Problem(model, phases, expression_of(model.horizon[1]), list(model.properties), {}, final, ones, ones)


def assert_says_the_same(data, rng):
    """Each variable and input is some function of the phase and the time, and need solve nothing."""
    problem = unproved_problem(data)
    model, has_jumps = problem.model, problem.has_jumps
    document = Document(problem)
    terms = definitions_in(document.whole(problem.final, ""))
    machine = Machine(data, model.states)
    shapes = {name: (rng.uniform(0.3, 0.9), rng.random()) for name in [*model.variables, *model.inputs]}
    signals = {name: lambda k, t, a=a, b=b: a + 0.1 * math.sin(b * t + 2 * k) for name, (a, b) in shapes.items()}
    parameters = {name: rng.uniform(0.5, 0.9) for name in problem.parameters}
    shared = {name: terms[name](LIBRARY) for name in terms if not name.startswith(("property", "final"))}
    times = shared.get("times", [machine.begin, machine.end])
    due = sorted((time, index) for index, jump in enumerate(machine.jumps) for time in machine.instants(jump))
    modes, taken = [data.get("initial_mode", "default")], []
    for time, index in due:
        if machine.jumps[index].get("from", modes[-1]) == modes[-1]:
            modes.append(machine.jumps[index].get("to", modes[-1]))
            taken.append((time, index))
    assert times == pytest.approx([machine.begin, *(time for time, _ in taken), machine.end])

    last, stop, t = len(taken), machine.end, rng.uniform(machine.begin, machine.end)
    k = rng.randrange(max(1, last))
    given = LIBRARY | shared | {"N": last, "T": stop, "k": k, "k'": k, "t": t}
    given |= {identifier(name): value for name, value in parameters.items()}
    given |= {identifier(name): curried(f, 2) if has_jumps else curried(f, 2)(0) for name, f in signals.items()}

    def value(text, k, t):
        x = [*(signals[name](k, t) for name in model.variables), *parameters.values()]
        return machine.value(text, t, x, {name: signals[name](k, t) for name in model.inputs})

    def close(number):
        return pytest.approx(number, rel=1e-9, abs=1e-12)

    def guarded(facts):
        """The conclusions of those whose premises about the mode or the jump hold."""
        chains = [fact.split("->") for fact in facts]
        return [chain[-1] for chain in chains if all(a.kind != "=" or a.parts[0] == a.parts[1] for a in chain[:-1])]

    for theorem, claim in zip(document.theorems(problem.final), [*data.get("property", []), None], strict=True):
        first, *facts, conclusion = terms[theorem.name](given).split("->")
        assert first.parts == ((times, last, stop) if has_jumps else (close(machine.begin), stop, close(machine.end)))
        if ball := data.get("initial_ball"):
            names = [name for name in model.variables if name in ball["center"]]
            offsets = np.array([value(f"{name} - ({ball['center'][name]})", 0, machine.begin) for name in names])
            metric = [[machine.constant(entry, 99) for entry in row] for row in ball.get("metric", np.eye(len(names)))]
            assert facts.pop(0) == (
                "<=",
                close((offsets @ metric @ offsets, machine.constant(ball["radius"], 99) ** 2)),
            )
        spans = {
            name: span
            for name, span in (data.get("parameters", {}) | data.get("initial", {})).items()
            if name in model.states
        }
        for fact in (facts.pop(0) for _ in range(len(spans))):
            name = next(name for name in spans if value(name, 0, machine.begin) == close(fact.parts[fact.kind != "="]))
            ends = sorted(value(end, 0, machine.begin) for end in listed(spans.pop(name)))
            assert fact.kind in ("=", "<= <=") and ends == close([fact.parts[fact.kind == "="], fact.parts[-1]])
        for name, (low, high) in machine.inputs.items():
            assert facts.pop(0) == ("<= <=", close((low, signals[name](k, t), high)))

        (flow,) = guarded([facts.pop(0) for _ in set(modes)])
        equations = data.get("dynamics", {}) | machine.modes[modes[k]].get("dynamics", {})
        for name, (kind, (begin, end, x, rate)) in zip(model.variables, flow.split("/\\"), strict=True):
            assert (kind, [begin, end]) == ("solves", close(times[k : k + 2])) and x(t) == signals[name](k, t)
            assert rate(t) == close(value(equations[name], k, t))
        if has_jumps:
            (jump,) = guarded([facts.pop(0) for _ in {index for _, index in taken}])
            time, reset = taken[k][0], machine.jumps[taken[k][1]].get("reset", {})
            for name, fact in zip(model.variables, jump.split("/\\"), strict=True):
                assert fact == ("=", close((signals[name](k + 1, time), value(reset.get(name, name), k, time))))

        if claim is None:
            assert [fact.parts for fact in facts] == [(last, last)] * has_jumps + [close((stop, stop))]
            bounds = [("<= <=", (-1, signals[name](last, stop), 2)) for name in model.variables]
            assert conclusion.split("/\\") == bounds
            continue
        assert conclusion.margin == close(value(claim["always"], k, t))
        assert re.findall("[<>]=?", claim["always"]) == re.findall(
            "(?<= )[<>]=?", theorem.statement.rpartition("->")[2]
        )
        spans = [fact.parts for fact in facts if fact.kind == "<= <="]
        assert spans[0] == close((times[k], t, times[k + 1]))
        assert [*spans[1:], (machine.begin, t, machine.end)][0][::2] == close(tuple(machine.windows[claim["name"]]))
        assert all(a == b for kind, (a, b, *_) in facts if kind == "=") == (claim.get("mode", modes[k]) == modes[k])


def with_jumps(data, rng):
    """Two jumps, of which one may change the mode and the other calls a network."""
    x = next(iter(data["dynamics"]))
    data["horizon"] = [rng.choice(["0", "-pi/10"]), "1"]
    data["networks"] = {"f": random_network(np.random.default_rng(rng.randrange(99)), 2, 2)}
    data["jump"] = [
        {"every": rng.choice(["0.25", "pi/9"]), "reset": {x: f"f({x}, -t)[1] - 2*-{x}^2"}},
        {"at": ["pi/8", "0.9"]},
    ]
    data["property"] = [
        {"name": "p", "always": f"-{x} < 2 - (1 - {x}) or {x}/(2/{x}) >= -2^2 and max({x}, 1, t) > 2^-2"}
    ]
    if rng.random() < 0.6:
        data |= {"initial_mode": "a", "modes": {"a": {}, "b": {"dynamics": {x: f"2^{x}^2"}}}}
        data["jump"][1] |= {"from": "a", "to": "b"}
        data["property"][0]["mode"] = "b"
    return data


@pytest.mark.soundness
@pytest.mark.parametrize("seed", range(120))
def test_the_statements_of_a_random_model(seed):
    rng = random.Random(seed)
    data, _ = random_model(rng, lengths=["0.3", "1"], forced=seed % 3 == 1)
    assert_says_the_same(with_jumps(data, rng) if seed % 3 == 2 else data, rng)


def test_the_ends_of_a_range_may_cross():
    data = {"horizon": "1", "parameters": {"r": ["-1", "1"]}, "dynamics": {"x": "0"}, "initial": {"x": ["-1", "-2*r"]}}
    assert_says_the_same(data, random.Random(0))


@pytest.mark.parametrize(("old", "new"), [(" * ", " + "), ("<= 2 ->", "<= 1.9 ->"), ("t < ", "t <= "), ("- x", "x")])
def test_the_second_reader_notices_a_change(old, new, monkeypatch):
    data = {"horizon": "1", "dynamics": {"x": "-x*3"}, "initial": {"x": ["1", "2"]}}
    data["property"] = [{"name": "p", "always": "x < 3"}]
    theorems = Document.theorems

    def changed(document, bounds):
        own = theorems(document, bounds)
        return [one._replace(statement=one.statement.replace(old, new)) for one in own]

    assert_says_the_same(data, random.Random(0))
    monkeypatch.setattr(Document, "theorems", changed)
    with pytest.raises(AssertionError):
        assert_says_the_same(data, random.Random(0))


def test_no_two_names_get_one_spelling():
    names = [*RESERVED, "é", "u", "ue9", "x²", "α", "漢", "_"]
    assert len({identifier(name) for name in names}) == len(set(names)) and not RESERVED & set(map(identifier, names))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("two_bounces", "guards"),
        ("ring", "unbounded time"),
        ("fast_current", "stiff steps"),
        ("sampled_brake", "optional jumps"),
    ],
)
def test_what_is_not_covered_is_named(name, words):
    with pytest.raises(clrt_cert.InputError, match=f"do not cover.* {words}"):
        problem_of(clrt_cert.check(stored(name)))


def test_simultaneous_jumps_must_be_independent():
    data = {"horizon": "1", "dynamics": {"x": "0", "y": "0"}, "initial": {"x": "0", "y": "0"}}
    jumps = [{"at": "0.5", "reset": {"x": "x + 1"}}, {"every": "0.5", "reset": {"y": "2*y"}}]
    assert len(unproved_problem(data | {"jump": jumps}).phases) == 4
    jumps[1]["reset"]["y"] = "x"
    with pytest.raises(clrt_cert.InputError, match="simultaneous jumps whose order matters.* t = 0.5"):
        unproved_problem(data | {"jump": jumps})


def test_the_command_without_coq_and_on_what_it_does_not_cover(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert main(["coq", str(ROOT / "certs/ring_sector.cert.json")]) == 5
    assert "apt install coq" in capsys.readouterr().err
    assert main(["coq", str(ROOT / "certs/hybrid/two_bounces.cert.json")]) == 2
    assert not list(tmp_path.iterdir())


def test_the_library_assumes_nothing_and_its_guide_names_each_module():
    sources = installation.library_sources()
    unproved = r"\b(Admitted|admit|Axioms?|Parameters?|Conjecture|Abort|Unset|bypass_check)\b"
    assert not [name for name, text in sources.items() if re.search(unproved, text)]
    assert set(re.findall(r"`(\w+)\.v`", (ROOT / "checker/coq/README.md").read_text())) == set(sources)
