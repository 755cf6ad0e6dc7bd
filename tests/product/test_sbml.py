"""SBML files, against closed forms; and what is refused, with its place."""

import json
import re
from fractions import Fraction as F
from math import exp, log, pi, sqrt

import libsbml
import pytest
from sbml_files import configured, fill, with_math, written

import clrt_cert
from clrt_cert import InputError, NoTubeError, load_model
from clrt_cert.cli import main

DECAY = {"species": {"S": 2}, "parameters": {"k": 0.5}, "reactions": {"decay": ("S ->", "cell*k*S")}}
CLOCK = {"parameters": {"x": 0, "y": 0}, "rates": {"x": "1"}}
AMOUNT = {"initialAmount": 6, "hasOnlySubstanceUnits": True}


@pytest.fixture
def file(tmp_path):
    return lambda **parts: written(tmp_path / "m.xml", **parts)


def assert_final(model, expected, within=1e-6):
    tube = clrt_cert.certify(model)
    assert tube.complete
    for text, value in expected.items():
        least, most = value if isinstance(value, tuple) else (value, value)
        low, high = tube.hull(tube.time[1], text)
        room = within * (1 + abs(most)) + 0.02 * (most - least)
        assert least - room <= low <= least + 1e-12 and most - 1e-12 <= high <= most + room, (text, low, high)


def with_factors(model):
    model.setConversionFactor("all")
    model.getSpecies("B").setConversionFactor("own")


def with_formula_as_stoichiometry(model):
    product = model.getReaction(0).getProduct(0)
    product.unsetStoichiometry()
    with_math(product.createStoichiometryMath(), "2*time")


CASES = {
    "a species is its concentration": (
        {"compartments": {"cell": 4}, "species": {"S": {"initialAmount": 8}}, "reactions": {"r": ("S ->", "S")}},
        {"S": 2 * exp(-0.5), "S*cell": 8 * exp(-0.5), "r": 2 * exp(-0.5)},
    ),
    "or its amount": (
        {"compartments": {"cell": 4}, "species": {"S": AMOUNT}, "reactions": {"r": ("2 S ->", "S")}},
        {"S": 6 * exp(-4)},
    ),
    "a boundary species is not consumed": (
        {
            "species": {"A": {"initialConcentration": 3, "boundaryCondition": True}, "B": 0},
            "reactions": {"r": ("A -> B", "A")},
        },
        {"A": 3, "B": 6},
    ),
    "a local parameter hides a global one": (
        DECAY | {"reactions": {"decay": ("S ->", "k*S", {"k": 1}), "feed": ("-> S", "0*k")}},
        {"S": 2 * exp(-2), "decay_k": 1, "k": 0.5},
    ),
    "conversion factors": (
        {
            "species": {"A": 0, "B": 0},
            "parameters": {"all": 3, "own": 5},
            "reactions": {"r": ("-> A + B", "1")},
            "change": with_factors,
        },
        {"A": 6, "B": 10},
    ),
    "a stoichiometry with a rule": (
        {"species": {"S": 0}, "reactions": {"r": ("-> n S", "1")}, "rules": {"n": "time"}},
        {"S": 2, "n": 2},
    ),
    "a stoichiometry by a formula, in Level 2": (
        {
            "level": (2, 4),
            "species": {"S": 0},
            "reactions": {"r": ("-> S", "1")},
            "change": with_formula_as_stoichiometry,
        },
        {"S": 4},
    ),
    "a growing compartment dilutes": (
        {"species": {"S": 3}, "rates": {"cell": "1"}, "parameters": {"q": None}, "rules": {"q": "rateOf(S)"}},
        {"S": 1, "cell": 3, "S_amount": 3, "q": -1 / 3},
    ),
    "so does one with a rule": ({"species": {"S": 3}, "rules": {"cell": "2 + time"}}, {"S": 1.5}),
    "and one that an event changes": (
        {"species": {"S": 3, "R": 1}, "rates": {"R": "1"}, "events": [("time >= 1", {"cell": "2"})]},
        {"S": 1.5, "R": 2},
    ),
    "initial assignments, and functions": (
        DECAY
        | {
            "parameters": {"k": 0.5, "total": None, "late": None},
            "functions": {"twice": "lambda(k, 2*k)", "is_big": "lambda(x, x > 1)"},
            "rules": {"late": "3 + time"},
            "starts": {"S": "twice(late)", "total": "S + piecewise(1, is_big(k), 7)"},
        },
        {"S": 6 * exp(-1), "total": 13},
    ),
    "piecewise": (
        CLOCK | {"rates": {"x": "1", "y": "piecewise(1, x < 0.5, 10, time < 1.5, 100)"}},
        {"y": 60.5},
    ),
    "a piecewise as a condition": (
        CLOCK | {"rules": {"y": "piecewise(1, piecewise(true, x >= 1, false), 0)"}},
        {"y": 1},
    ),
    "a period in the time": (
        {"parameters": {"y": 0}, "rates": {"y": "piecewise(1, rem(time, 0.5) < 0.1, 0) + ceil(time)"}},
        {"y": 3.4},
    ),
    "the functions of MathML": (
        CLOCK
        | {"rules": {"y": "log(2, 4*x) + root(3, 4*x) + arcsinh(x) + sec(0*x) + factorial(3) + xor(true, x < 0) + pi"}},
        {"y": 3 + 2 + log(2 + sqrt(5)) + 1 + 6 + 1 + pi},
    ),
    "an event happens each time": (
        DECAY | {"parameters": {"k": 2, "n": 0}, "events": [("S < 1", {"S": "2", "n": "n + 1"})]},
        {"n": 5, "S": 2 * exp(-2 * (2 - 2.5 * log(2)))},
    ),
    "but once while its trigger holds": (CLOCK | {"events": [("x > 1", {"y": "y + 1"})]}, {"y": 1}),
    "and not if that holds at the start": (CLOCK | {"events": [("x > -1", {"y": "1"})]}, {"y": 0}),
    "unless it says so": (CLOCK | {"events": [("x > -1", {"y": "1"}, {"initialValue": False})]}, {"y": 1}),
    "events at one time use the values from before": (
        {"parameters": {"a": 1, "b": 2}, "events": [("time >= 1", {"a": "b"}), ("time >= 1", {"b": "a"})]},
        {"a": 2, "b": 1},
    ),
    "or else those of their turn, in any order": (
        {
            "parameters": {"a": 1, "b": 2},
            "events": [("time >= 1", reset, {"useValuesFromTriggerTime": False}) for reset in ({"a": "b"}, {"b": "a"})],
        },
        {"a": (1, 2), "a - b": 0},
    ),
    "an event triggers another, through an equality": (
        {
            "parameters": {"flag": 0, "y": 0},
            "rates": {"y": "piecewise(1, flag == 1, 0)"},
            "events": [("time > 0.5", {"flag": "1"}), ("flag == 1", {"y": "10"})],
        },
        {"y": 11.5},
    ),
    "names that the language has": (
        {"parameters": {"t": 1, "log": 2}, "rates": {"t": "log*time"}},
        {"t": 5, "time": 2, "log_": 2},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_meaning(name, file):
    parts, expected = CASES[name]
    assert_final(load_model(file(**parts), horizon=2), expected)


def test_a_constraint_is_a_property(file):
    tube = clrt_cert.certify(load_model(file(**DECAY, constraints=["S < 3", "S > 1"]), horizon=2))
    assert tube.verdicts == {"constraint 1": "proved", "constraint 2": "violated"}


def test_a_power_holds_at_a_concentration_of_0(file):
    parts = {"species": {"A": 0, "B": 0}, "parameters": {"n": 1.5}}
    path = file(**parts, reactions={"feed": ("-> A", "1"), "r": ("-> B", "A^n")})
    model = load_model(path, horizon=1, always=["B < 0.41", "B < 0.39"])
    assert list(clrt_cert.certify(model).verdicts.values()) == ["proved", "violated"]
    assert_final(load_model(path, horizon=1), {"B": 0.4}, within=1e-3)
    assert "A^n is taken as 0" in model.notes[0]
    low, high = clrt_cert.certify(model).hull(0, "r")
    assert low <= 0 <= high < 1e-3


def test_so_does_one_with_an_uncertain_exponent(file):
    parts = {"species": {"A": 0, "B": 0}, "parameters": {"n": 2}}
    path = file(**parts, reactions={"feed": ("-> A", "1"), "r": ("-> B", "A^n")})
    tube = clrt_cert.certify(load_model(path, horizon=1, vary={"n": "10%"}, always="B < 0.38"))
    low, high = tube.hull(1, "B")
    assert tube.verdicts == {"B < 0.38": "proved"} and 0.28 < low <= 1 / 3.2 and high >= 1 / 2.8


def test_a_solution_that_is_not_unique_stops_the_tube_at_its_term(file):
    with pytest.raises(NoTubeError, match=r"S\^0.5 may reach 0"):
        clrt_cert.certify(load_model(file(species={"S": 0}, reactions={"r": ("-> S", "sqrt(S)")}), horizon=1))


def test_so_does_one_that_ends(file):
    path = file(parameters={"x": 1, "y": 0}, rates={"x": "-1", "y": "x^1.5"})
    tube = clrt_cert.certify(load_model(path, horizon=2))
    assert 0.9 < tube.time[1] <= 1 and "x^1.5" in tube.notes[0]


def with_submodel(path, source=None, inner="inner"):
    document = libsbml.SBMLDocument(libsbml.SBMLNamespaces(3, 1, "comp", 1))
    document.setPackageRequired("comp", True)
    model = configured(document.createModel(), id="outer")
    plugin = document.getPlugin("comp")
    if source:
        configured(plugin.createExternalModelDefinition(), id="inner", source=source)
    else:
        fill(configured(plugin.createModelDefinition(), id="inner"), **DECAY)
    configured(model.getPlugin("comp").createSubmodel(), id="part", modelRef=inner)
    path.write_text(libsbml.writeSBMLToString(document))
    return path


def test_submodels_are_flattened(tmp_path, file):
    file(level=(3, 1), **DECAY)
    for source in (None, "m.xml"):
        assert_final(load_model(with_submodel(tmp_path / "top.xml", source), horizon=2), {"part__S": 2 * exp(-1)})


def test_a_submodel_is_from_the_same_folder_and_not_from_itself(tmp_path, file):
    file(level=(3, 1), **DECAY)
    (tmp_path / "below").mkdir()
    for source, cause in (("../m.xml", "no file in this model's folder"), ("top.xml", "in a circle")):
        with pytest.raises(InputError, match=rf"line \d+: .*{cause}"):
            load_model(with_submodel(tmp_path / "below/top.xml", source), horizon=1)


def add_package(name):
    def change(model):
        model.getSBMLDocument().enablePackage(f"{PACKAGES}/{name}/version1", name, True)
        model.getSBMLDocument().setPackageRequired(name, False)

    return change


PACKAGES = "http://www.sbml.org/sbml/level3/version1"
RATE_OF = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/rateOf">r</csymbol>'
LATE_DEGREE = "<apply><root/><ci>k</ci><degree><cn>3</cn></degree></apply>"
NOTE = "<notes><p>This is no XHTML, which is harmless.</p></notes>"
EVENT = DECAY | {"events": [("S < 1", {"S": "2"})]}


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (DECAY | {"change": lambda m: with_math(m.createAlgebraicRule(), "k - 1")}, "<algebraicRule>.*algebraic rule"),
        (DECAY | {"level": (2, 4), "change": lambda m: m.getReaction(0).setFast(True)}, "decay: a fast reaction"),
        (EVENT | {"change": lambda m: with_math(m.getEvent(0).createDelay(), "1")}, "<event>.*with a delay"),
        (EVENT | {"change": lambda m: with_math(m.getEvent(0).createPriority(), "1")}, "<event>.*with a priority"),
        (DECAY | {"reactions": {"r": ("S ->", "delay(S, 1)")}}, "<reaction> r: a delay"),
        (DECAY | {"level": (3, 1), "change": add_package("fbc")}, "the package 'fbc'"),
        (DECAY | {"change": lambda m: m.getReaction(0).unsetKineticLaw()}, "decay: this reaction has no rate"),
        (DECAY | {"parameters": {"k": None}}, "<parameter> k: this has no value"),
        (DECAY | {"parameters": {"k": float("inf")}}, "<parameter> k: the value inf"),
        (DECAY | {"parameters": {}}, "not valid SBML.*'k'"),
        (DECAY | {"parameters": {"k": 1, "S": 1}}, "not valid SBML.*Duplicate"),
        (DECAY | {"parameters": {"k": 1, "j": 1}, "rules": {"k": "j", "j": "k"}}, "not valid SBML.*[Cc]ircular"),
        (DECAY | {"reactions": {"r": ("S ->", "factorial(S)")}}, "<reaction> r: <factorial>"),
    ],
)
def test_refusals_have_a_line_and_a_cause(parts, message, file):
    path = file(**parts)
    with pytest.raises(InputError, match=message) as caught:
        load_model(path, horizon=1)
    line = path.read_text().splitlines()[int(re.search(r"line (\d+)", str(caught.value))[1]) - 1]
    assert (tag := re.search(r"line \d+, (<\w+)", str(caught.value))) is None or tag[1] in line


def test_a_package_for_display_gets_a_note(file):
    assert (
        "'layout' is left out"
        in load_model(file(level=(3, 1), change=add_package("layout"), **DECAY), horizon=1).notes[0]
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("</listOfSpecies>", ""), r"line \d+: this is not well-formed XML"),
        (lambda text: text.replace("<sbml", '<!DOCTYPE s [<!ENTITY e "1">]>\n<sbml'), "line 2: XML entity"),
        (lambda text: text.replace("<ci> k </ci>", "<apply><minus/>" * 5000 + "</apply>" * 5000), "nested over"),
        (lambda text: text.replace("<ci> k </ci>", "<cn> 1,5 </cn>"), r"line \d+: '1,5' is no decimal number"),
        (lambda text: text.replace("<ci> k </ci>", '<cn type="integer">1e3</cn>'), "no decimal number"),
        (lambda text: text.replace("<ci> k </ci>", '<cn base="16">10</cn>'), "no decimal number"),
        (lambda text: text.replace("<ci> k </ci>", "<apply><max/></apply>"), "<max> needs an argument"),
        (lambda text: text.replace("<ci> k </ci>", f"<apply>{RATE_OF}</apply>"), "rateOf takes one"),
        (lambda text: text.replace("<ci> k </ci>", LATE_DEGREE), "must come before its argument"),
        (lambda text: text.replace("</model>", f"<q:x xmlns:q='{PACKAGES}/qual/version1'/></model>"), "'qual'"),
        (lambda text: text.replace('species="S"', 'species="T"').replace("<listOfC", f"{NOTE}<listOfC"), "valid SBML"),
        (lambda text: text.replace("<species ", "<specis "), r"line \d+: this is not valid SBML"),
    ],
)
def test_files_that_are_not_well_formed(change, message, file):
    path = file(**DECAY)
    path.write_text(change(path.read_text()))
    with pytest.raises(InputError, match=message):
        load_model(path, horizon=1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_any_suffix_and_encoding(encoding, file, tmp_path):
    path = file(**DECAY)
    other = tmp_path / "m.sbml"
    other.write_bytes(path.read_text().replace(' encoding="UTF-8"', "").replace("\n", "\r\n").encode(encoding))
    assert load_model(other, horizon=1) == load_model(path, horizon=1)
    with pytest.raises(InputError, match="no horizon; give --horizon"):
        load_model(other)


def test_a_toml_file_gives_values_wherever_they_belong(file, tmp_path):
    file(
        species={"S": 3, "B": {"initialConcentration": 1, "boundaryCondition": True, "compartment": "out"}},
        compartments={"cell": 2, "out": 1},
        parameters={"p": 0, "q": None, "total": None},
        rates={"cell": "1", "p": "q*B"},
        starts={"total": "S + B"},
    )
    text = 'base = "m.xml"\nhorizon = 2\nparameters = { p = 5, q = 2 }\ninitial = { S = [1, 2], B = 4 }'
    (tmp_path / "own.toml").write_text(text)
    assert_final(load_model(tmp_path / "own.toml"), {"S": (0.5, 1), "p": 21, "total": (5, 6)})
    assert_final(load_model(tmp_path / "own.toml", vary={"S": "4:8"}), {"S": (2, 4)})


def test_an_equation_from_a_toml_file_stays_when_its_start_is_varied(file, tmp_path):
    file(**DECAY)
    (tmp_path / "own.toml").write_text('base = "m.xml"\nhorizon = 2\ndynamics.k = "-k"\ninitial.k = 2')
    assert_final(load_model(tmp_path / "own.toml", vary={"k": "1:3"}), {"k": (exp(-2), 3 * exp(-2))})


def test_but_what_the_equations_take_for_constant_must_stay_so(file, tmp_path):
    file(species={"S": 1}, parameters={"k": 1, "x": 0}, rates={"x": "rateOf(k)"}, reactions={"r": ("S ->", "S")})
    for name in ("k", "cell"):
        (tmp_path / "own.toml").write_text(f'base = "m.xml"\nhorizon = 2\ndynamics.{name} = "1"\ninitial.{name} = 2')
        with pytest.raises(InputError, match=f"{name} is constant in the SBML file"):
            load_model(tmp_path / "own.toml")


def test_an_equality_of_the_time_is_followed_or_refused(file):
    path = file(parameters={"x": 0, "T": 1}, events=[("time == T", {"x": "1"})])
    assert clrt_cert.certify(load_model(path, horizon=2, vary={"T": "10%"})).hull(2, "x")[1] == pytest.approx(1)
    with pytest.raises(InputError, match="holds only for an instant"):
        load_model(path, horizon=2, vary={"T": "0:1"})


def test_a_time_of_an_event_may_be_varied(file):
    path = file(parameters={"x": 0, "on": 0, "T": 1}, rates={"x": "on"}, events=[("time >= T", {"on": "1"})])
    assert [jump.at for jump in load_model(path, horizon=2).jumps] == [(F(1),)]
    assert_final(load_model(path, horizon=2, vary={"T": "10%"}), {"x": (0.9, 1.1)})


def test_from_a_file_to_a_checked_certificate(file, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    file(**EVENT)
    options = ["--horizon", "2", "--vary", "k=5%", "--always", "S < 2.1"]
    assert main(["certify", "m.xml", *options]) == 0
    capsys.readouterr()
    assert main(["check", "m.cert.json", "--model", "m.xml", *options, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["properties"] == {"S < 2.1": "proved"}
    assert main(["check", "m.cert.json", "--model", "m.xml", *options[:2]]) == 1
    assert main(["resume", "m.cert.json", "--horizon", "4"]) == 0

    assert main(["new", "--from", "m.xml"]) == 0
    text = (tmp_path / "m.toml").read_text()
    assert "# k = 0.5" in text and "# S = 2" in text and "decay" in text
    (tmp_path / "all.toml").write_text(re.sub(r"(?m)^# (\S+ = |\[\[)", r"\1", text))
    assert load_model("all.toml").parameters == load_model("m.toml").parameters
    assert main(["new", "--from", "m.xml"]) == 2 and (tmp_path / "m.toml").read_text() == text
