"""Random models with a fast decay, and tubes of stiff steps for them. The oracle can still follow that decay."""

import re
from unittest.mock import patch

import numpy as np
from hand_stiff import WAYS, WIDE, a_set, certificate, leg, segment, shortfall
from random_models import random_model

import clrt_cert
from clrt_cert.flow.stiff.methods import StiffMethod
from clrt_cert.formats.tables import model_from_dict
from clrt_cert.reach.control.stiffness import Stiffness
from clrt_checker.errors import Rejected
from clrt_checker.verify import verify

NEXT_TO_NOTHING = 1e-300  # a radius that no rule confirms
MOST_RAISES = 12


def with_fast_state(rng, forced):
    """Draw a model, and add a state that follows one of its variables and acts on another."""
    model, _ = random_model(rng, ["0.05", "0.3"], ["1e-9", "0.01", "0.03"], most=2, forced=forced)
    slow, other = (rng.choice(list(model["dynamics"])) for _ in range(2))
    scale = re.search(rf"\({slow}/([\d.]+)\)", str(model))
    unit = scale[1] if scale else 1
    follows = rng.choice(["atan({})", "sin(t + atan({}))", "atan({}) - 0.1*fast^3"]).format(f"{slow}/{unit}")
    model["dynamics"][other] = f"({model['dynamics'][other]})*(1 + 0.3*fast)"
    model["dynamics"]["fast"] = f"{rng.choice([60, 250])}*({follows} - fast)"
    model["initial"]["fast"] = rng.choice(["0", ["0.2", "0.21"]])
    return model


def affine(rng):
    """Draw an affine model with up to four states and two inputs, and one property."""
    names = [f"x{i}" for i in range(rng.randint(1, 4))]
    inputs = ["u", "v"][: rng.randint(0, 2)]

    def equation(name):
        terms = [
            f"{rng.uniform(-4, 4):.2f}*{term}" for term in [*names, *inputs, "1", "sin(3*t)"] if rng.random() < 0.6
        ]
        return " + ".join([f"-{rng.choice([0, 1, 150])}*{name}", *terms])

    model = {"horizon": ["0.25", "0.75"], "dynamics": {name: equation(name) for name in names}}
    model["initial"] = {name: rng.choice(["1", ["-0.1", "0.3"]]) for name in names}
    first_input = inputs[0] if inputs else 0
    model["property"] = [{"name": "limit", "always": f"x0 + {first_input} < {rng.uniform(0.5, 3):.2f}"}]
    if inputs:
        model["inputs"] = {name: rng.choice([["-1", "1"], ["0.1", "1/3"]]) for name in inputs}
    return model


def stiff_tube(rng):
    """Certify a random model by stiff steps of a random method, whether they pay or not. None means that none works."""
    kind = rng.choice(["smooth", "smooth", "forced", "affine"])
    method = rng.choice(list(StiffMethod))
    model = model_from_dict(affine(rng) if kind == "affine" else with_fast_state(rng, kind == "forced"))
    with (
        patch.object(Stiffness, "_shows_at", lambda *_: True),
        patch.object(Stiffness, "methods", lambda *_, **__: [method]),
    ):
        try:
            return clrt_cert.certify(model, max_pieces=rng.choice([1, 2]), tolerance=rng.choice([0.01, 0.3]), timeout=8)
        except clrt_cert.NoTubeError:
            return None


def with_poor_witnesses(rng):
    """Return a certificate of one step whose path, frame, gradient and orders are drawn blindly.

    It makes the least claims that the checker accepts. The result is None if that finds no enclosure.
    """
    draw = np.random.default_rng(rng.getrandbits(32))
    way = rng.choice(WAYS)
    axes = rng.randint(0, 1)
    terms = ["x", "y", "x*y", "x^2", "sin(3*t)", "t*y", "cos(x)", "1", "u", "u*x"]
    rates = {
        name: [f"{rng.uniform(-2, 2):.2f}*{term}" for term in rng.sample(terms, rng.randint(0, 2))] for name in "xy"
    }
    model = {"horizon": rng.choice(["0.02", "0.2"]), "inputs": {"u": ["-0.1", "0.3"]}}
    model["dynamics"] = {name: " + ".join([f"-{rng.choice([0, 0, 80])}*{name}", *rates[name]]) for name in "xy"}
    model["initial"] = {"x": ["0.2", "0.4"] if axes else "0.3", "y": "-0.1"}

    def near(values):
        return np.array(values) + rng.choice([0, 0, 0.003, 0.1]) * draw.normal(size=np.shape(values))

    centre = np.array([[0.3, 0.1], [-0.1, 0]])[:, : 1 + axes]
    degree = rng.randint(1, 3)
    path = near(np.pad(centre[:, None], ((0, 0), (0, degree), (0, 0))))
    keys = {"order": degree + rng.choice([1, 4]), "jacobian": rng.randint(1, 3), "degree": axes, "enclosure": 1e-3}
    if way == "frame":
        gradient = near(np.stack([np.eye(2), np.zeros((2, 2))], 1) * rng.randint(0, 1))
        keys |= {"frame": near(np.eye(2)).tolist(), "blocks": rng.choice([[2], [1, 1]]), "gradient": gradient}
        keys["weights"] = [rng.choice([1e-3, 1]) for _ in range(5)]
    start, end = (a_set(near(centre), 0, np.exp(near([0, 0])).tolist()) for _ in range(2))
    step = segment(way, ("0", model["horizon"]), start, path, **keys)
    step["tube"]["center"] = centre[:, 0].tolist()
    step["Delta"] = NEXT_TO_NOTHING
    return raised(certificate(model, leg(way, [step], end, axes)))


def raised(data):
    """Raise each claim of a certificate until it passes. The end's bounds then follow from its set."""
    (piece,) = data["pieces"]
    (step,) = piece["segments"]
    end = piece["end"]
    step["delta"] = end["delta"] = NEXT_TO_NOTHING
    for _ in range(MOST_RAISES):
        try:
            verify(data)
        except Rejected as error:
            if " ≥ " not in str(error):
                return None
            rule, value = shortfall(data)
        else:
            reach = np.abs(end.get("terms", [[0], [0]])).sum(1) + end["delta"] / np.abs(end["A"])
            end["bounds"] = (np.array(end["center"])[:, None] + np.outer(reach * (1 + 1e-9) + 1e-12, [-1, 1])).tolist()
            return data
        if rule == "exists":
            step["witness"]["enclosure"] = [min(1.3 * value, WIDE)] * 2
        else:
            table, key = {"initial": (step, "delta"), "radius": (end, "delta"), "tube": (step, "Delta")}[rule]
            table[key] = value * (1 + 1e-9)
    return None
