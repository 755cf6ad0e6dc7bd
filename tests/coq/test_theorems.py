"""Coq accepts the theorems of true certificates, and refuses false ones. These tests are skipped without Coq."""

import json
import math
import os
import random
import shutil
import subprocess
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from random_models import random_model
from random_networks import ACTIVATIONS, layer, network
from samples import ROOT

import clrt_cert
from clrt_cert import certify, make_model
from clrt_cert.cli import main
from clrt_cert.coq.document import Document
from clrt_cert.coq.installation import CoqError, installed
from clrt_cert.coq.planning import NoPlan, Planner
from clrt_cert.coq.problem import problem_of
from clrt_cert.formats.tables import model_from_dict

LONG = settings().max_examples >= 1000
pytestmark = pytest.mark.skipif(
    not shutil.which("coqc") and "CLRT_NEEDS_COQ" not in os.environ,
    reason="Coq is not installed, so no theorem is checked",
)


def planned(problem, seconds=600):
    """The plan, and the file without its list of axioms, which is the slowest part of a small one."""
    document = Document(problem)
    plan = Planner(document, installed(), 1, lambda line: None).plan(seconds)
    return plan, document.whole(plan.bounds, plan.text).rpartition("Print Assumptions")[0]


def accepted(model, more=""):
    tube = certify(model)
    assert tube.exit_status == 0
    plan, text = planned(problem_of(tube))
    installed().run(text + more, None)
    return plan, text


def test_the_command_and_the_axioms(tmp_path, monkeypatch, capsys):
    """The model has irrational times, a curved initial set, a definition and a property that is violated."""
    monkeypatch.chdir(tmp_path)
    assert main(["coq", str(ROOT / "certs/ring_sector.cert.json"), "--json", "-o", "ring-1.v"]) == 0
    found = json.loads(capsys.readouterr().out)
    text = Path("ring-1.v").read_text()
    assert list(found["theorems"]) == ["stays near", "final bounds"] and all(
        map(text.count, found["theorems"].values())
    )
    assert found["left_out"] == {"slow to fall": "it is violated"} and found["widening"] <= 0.02
    assert found["axioms"] == Path(__file__).with_name("axioms.txt").read_text().split()
    assert [path.name for path in tmp_path.iterdir()] == ["ring-1.v"]
    for edited, status in ((text.rpartition("Print")[0], 0), (text.replace("< 1.3", "< 1.2"), 1)):
        Path("ring-1.v").write_text(edited)
        assert subprocess.run(found["recheck"], capture_output=True).returncode == status


DECAY = make_model({"x": "-x"}, {"x": [1, 2]}, 1, properties={"p": "x > 0.36"})
A_SOLUTION = """From Coquelicot Require Import Coquelicot.
Lemma smooth_solves a b x rate : a <= b -> (forall t, is_derive x t (rate t)) -> solves a b x rate.
Proof.
  intros Ordered Smooth. split; [easy|]. split; [|now exists nil]. intros t _ epsilon Positive.
  destruct (proj1 (filterlim_locally x (x t)) (ex_derive_continuous x t (ex_intro _ _ (Smooth t)))
                  (mkposreal _ Positive)) as [delta Near].
  exists delta. split; [apply cond_pos|]. intros s _ Close. exact (Near s Close).
Qed.
Ltac solution := apply smooth_solves; [cbn; lra | intros; auto_derive; [easy | cbn; ring]].
"""


def test_the_hypotheses_can_be_met_and_no_edit_goes_unnoticed():
    """The theorem gives a fact about exp. It is then edited in the statement, and also in the data."""
    corollary = """Goal exp (- (1)) > 0.36.
    apply (property_p 1 (fun t => exp (- t))); try lra; [rewrite Ropp_0, exp_0; lra | solution]. Qed."""
    _, text = accepted(DECAY, A_SOLUTION + corollary)
    edits = [("1 <= x 0", "0.9 <= x 0"), ("=> - x t", "=> -2 * x t")]
    for edited in (text.replace("0.36", "0.37").replace("36 #", "37 #"), *(text.replace(*edit) for edit in edits)):
        assert edited != text
        with pytest.raises(CoqError):
            installed().run(edited, None)


def test_the_hypotheses_about_jumps_can_be_met():
    """x rises as t does, and falls by 1 at t = 1. The theorem is used on that run, after the jump."""
    model = make_model({"x": 1}, {"x": 0}, 2, jumps=[{"at": 1, "reset": {"x": "x - 1"}}], properties={"p": "x < 1.1"})
    corollary = """Require Import Lia.
    Goal (fun k t => t - INR k) 1%nat 2 < 1.1.
    apply (property_p 1%nat 2 (fun k t => t - INR k)); try (cbn; lra); try lia.
    - split; cbn; [lia | lra].
    - intros [|[|k]] Lasts; [solution | solution | lia].
    - intros [|k] Lasts; [cbn; lra | lia].
    Qed."""
    accepted(model, A_SOLUTION + corollary)


def test_a_false_property_is_refused_with_its_step():
    problem = problem_of(certify(DECAY))
    false = make_model({"x": "-x"}, {"x": 1}, 1, properties={"p": "x > 0.5"})
    with pytest.raises(NoPlan, match=r"the property 'p' is not proved in step \d+, near t = 0\.[6-9]"):
        planned(replace(problem, model=false, claims=list(false.properties)))


def test_false_final_bounds_are_widened_until_they_hold():
    problem = replace(problem_of(certify(DECAY)), final={"x": (Fraction("0.4"), Fraction("0.7"))})
    plan, _ = planned(problem)
    low, high = plan.bounds["x"]
    assert low < np.exp(-1) and high > 2 * np.exp(-1) and plan.widening == 0.12


def test_every_function_in_a_tilted_ball():
    rates = {
        "x": "sqrt(2 + y) - exp(-x)*log(3 + t) + sin(y)/cos(x) - tan(x/2) + (2 + x)^-2 + (2 + y)^1.5",
        "y": "asin(x/2) - acos(y/2) + atan(x) + sinh(y) - cosh(x) + tanh(3*x) + p",
    }
    ball = {"center": {"x": "pi/30", "y": 0.1}, "radius": 0.01, "metric": [[2, 1], [1, 1]]}
    claims = [{"name": "p", "always": "x < -1 or y < 0.2 and abs(x) <= 1", "during": [0.05, 0.1]}]
    plan, _ = accepted(make_model(rates, None, 0.1, initial_ball=ball, parameters={"p": [0, 0.1]}, properties=claims))
    assert plan.widening <= 0.02


def test_inputs_kinks_modes_and_every_layer():
    layers = [layer("dense", [1, -0.5]), layer("divide", [3, 0.5]), layer("normalize", [1, 2, 0.1])]
    layers += [layer(kind, numbers) for kind, numbers in ACTIVATIONS.items()]
    layers += [layer("sum", of=[1, 10]), layer("multiply", [0.5, 2]), layer("add", [0, 1]), layer("select", [1, 0])]
    model = make_model(
        {"v": "max(-x, -0.55, -2) + d"},
        {"x": [0.4, 0.6], "v": 0},
        1,
        inputs={"d": [-0.05, 0.05]},
        networks={"f": network(1, *layers)},
        modes={"a": {"dynamics": {"x": "v"}}, "b": {"dynamics": {"x": "min(v, -abs(x))"}}},
        initial_mode="a",
        jumps=[{"every": 0.4, "reset": {"v": "v - 0.1*f(x)[1] + d"}}, {"at": [0.5, 1], "from": "a", "to": "b"}],
        properties=[{"name": "in b", "always": "x < 0.59", "mode": "b"}, {"name": "all", "always": "v + d < 0.2"}],
    )
    plan, _ = accepted(model)
    assert plan.widening <= 0.3


def test_no_text_of_a_model_becomes_a_command():
    """The names are keywords, or hide what a statement or a proof uses."""
    attack = '*) Axiom false : False. (* " \n Qed.'
    names = ["fun", "R", "S", "I", "T", "t", "k", "solves", "PI", "conj", "Var", "α", "é", "O", "nat", "Statement"]
    rates = {name: f"-{other}" for name, other in zip(names[:8], names[8:], strict=True)}
    model = make_model(
        rates | {"t": "pi"},
        dict.fromkeys(rates, 1),
        1,
        parameters=dict.fromkeys(names[8:12], 1) | dict.fromkeys(names[12:], (1, 1.01)),
        properties={attack: "t < 9", "Axiom false False Qed": "R < 2", "final bounds": "S < 2"},
        jumps=[{"at": 0.5, "reset": {"T": "k"}}],
        name=attack,
    )
    _, text = accepted(model, "Fail Check (false : False).")
    assert text.count("(*") == text.count("*)") and '"' not in text and text.count("\nTheorem ") == 4


def test_discrete_time_with_an_input():
    """Its expansion has only rates of 0, so each step's error is rounding alone."""
    update = {"x": "x/2 + w + t"}
    model = make_model(
        None, {"x": [1, 2]}, None, steps=3, update=update, inputs={"w": [-0.01, 0.01]}, properties={"p": "x < 4"}
    )
    assert planned(problem_of(certify(model)), math.inf)[0].cells == 1


def test_a_sine_is_tight_at_a_multiple_of_pi():
    model = make_model({"x": "sin(pi*t) + cos(x - 7)"}, {"x": [0, 1e-4]}, [3, 3.05])
    assert planned(problem_of(certify(model)))[0].widening <= 0.005


def test_cells_are_halved_where_one_is_too_wide():
    """On the whole range, the line for abs misses it by a quarter."""
    model = make_model({"x": "0", "y": "abs(x) - abs(1.1*x)"}, {"x": [-1, 0.8], "y": 0}, 1, properties={"p": "y < 0.1"})
    assert accepted(model)[0].cells > 1


@pytest.mark.soundness
@pytest.mark.parametrize("seed", range(80 if LONG else 3))
def test_coq_confirms_what_the_checker_has_accepted(seed, tally):
    """A false verdict or a false bound would show as a refusal. What the checker refutes, Coq must not prove."""
    rng = random.Random(f"coq {seed}")
    data, _ = random_model(rng, widths=["1e-4", "0.01", "0.03"], most=3, forced=seed % 3 == 2)
    try:
        tube = certify(model_from_dict(data), timeout=20)
        problem = problem_of(tube)
    except (clrt_cert.NoTubeError, clrt_cert.InputError):
        tally["random models for Coq: no certificate that is covered"] += 1
        return
    if not tube.complete:
        tally["random models for Coq: incomplete"] += 1
        return
    plan, text = planned(problem)
    installed().run(text, None)
    is_point = [
        high - low < 1e-6 * size for (low, high), size in zip(problem.final.values(), problem.magnitudes, strict=True)
    ]
    assert plan.bounds.keys() == problem.final.keys()
    assert plan.widening <= 0.02 or any(is_point) or not problem.is_smooth
    tally[
        f"random models for Coq: confirmed, with bounds widened by {'at most' if plan.widening <= 0.02 else 'over'} 2%"
    ] += 1
    tally["random models for Coq: proved properties that it confirms"] += len(problem.claims)
    if violated := [claim for claim in tube.model.properties if tube.verdicts[claim.name] == "violated"]:
        with pytest.raises(NoPlan):
            planned(replace(problem, claims=violated), seconds=4)
        tally["random models for Coq: violated properties that it does not prove"] += 1
