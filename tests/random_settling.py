"""Random models with no end: most settle in some way, and some only seem to. Their limits lie near what runs reach."""

import copy

from run_oracle import Machine, random_run

FOLLOWED = 12  # the time for which a run is followed, to place the limits


def equilibrium(rng, size):
    rows = {
        "x": f"-{size(0.8, 2)}*x + {size(-1.5, 1.5)}*y + {size(-1, 1)}",
        "y": f"-{size(0.8, 2)}*y - {size(0, 0.4)}*x",
    }
    rows["y"] += f" + {size(-0.2, 0.2)}*{rng.choice(['sin(x)', 'x*y', 'abs(x)', 'tanh(y)'])}"
    return {"dynamics": rows}


def limit_cycle(rng, size):
    pull, turn = f"({size(0.7, 1.3)} - x^2 - y^2)", f"({size(1.5, 3)} + {size(-0.5, 0.5)}*x^2)"
    return {"dynamics": {"x": f"x*{pull} - y*{turn}", "y": f"y*{pull} + x*{turn}"}}


def firing(rng, size):
    jump = {"when": f"x >= {size(1.3, 1.6)}", "reset": {"x": size(-0.3, 0.3), "y": f"y + {size(-0.2, 0.2)}"}}
    return {"dynamics": {"x": f"{size(2.2, 3)} - x - y", "y": f"-{size(1, 2)}*y"}, "jump": [jump]}


def band(rng, size):
    modes = {"on": {"dynamics": {"x": f"{size(2.5, 3.5)} - x"}}, "off": {"dynamics": {"x": f"-{size(0.8, 1.5)}*x"}}}
    jumps = [{"from": "on", "to": "off", "when": "x >= 1.5"}, {"from": "off", "to": "on", "when": "x <= 0.5"}]
    for jump, invariant in zip(jumps, (f"x <= {size(1.55, 1.8)}", f"x >= {size(0.3, 0.45)}"), strict=True):
        if rng.random() < 0.7:
            jump["optional"], modes[jump["from"]]["invariant"] = True, invariant
    return {"dynamics": {"y": f"{size(1, 3)}*(x - y)"}, "modes": modes, "initial_mode": "on", "jump": jumps}


def sampling(rng, size):
    jumps = [{"every": rng.choice(["0.25", "1/3", "pi/9"]), "reset": {"y": f"{size(-1, 1)} - {size(1.5, 2.2)}*x"}}]
    if "pi" not in jumps[0]["every"] and rng.random() < 0.4:
        jumps.append({"every": "0.5", "reset": {"x": f"{size(0.7, 1)}*x + {size(-0.2, 0.2)}"}})
    return {"dynamics": {"x": f"y + {size(-0.3, 0.3)}*sin(x)", "y": "0"}, "jump": jumps}


def halting(rng, size):
    modes = {"go": {"dynamics": {"y": f"{size(0.5, 1.5)}*x"}}, "halt": {"dynamics": {"y": "0"}}}
    jump = {"from": "go", "to": "halt", "when": f"x <= {size(0.3, 0.5)}", "reset": {"y": f"{size(0.5, 1)}*y"}}
    return {"dynamics": {"x": f"-{size(0.8, 2)}*x"}, "modes": modes, "initial_mode": "go", "jump": [jump]}


KINDS = [equilibrium, limit_cycle, firing, band, sampling, halting]


def random_settling(rng, kind):
    def size(low, high):
        return f"({rng.uniform(low, high):.2f})"

    def start():
        middle, width = round(rng.uniform(0.6, 1.1), 2), rng.choice([0, 0.01, 0.1])
        return [f"{middle}", f"{middle + width:.2f}"] if width else f"{middle}"

    model = {"horizon": rng.choice(["inf", "inf", ["-1.5", "inf"]]), "initial": {"x": start(), "y": start()}}
    model |= kind(rng, size)
    driven = "y" if kind is band else "x"
    match rng.randrange(8):
        case 0:
            model["inputs"] = {"u": ["-0.02", "0.03"]}
            model["dynamics"][driven] += " + u"
        case 1:
            model["parameters"] = {"k": ["0.1", "0.13"]}
            model["dynamics"][driven] += " + k"
        case 2:
            model.setdefault("jump", []).append({"at": ["2.1"], "reset": {"y": "y + 0.1"}})
        case 3:  # a drift, which must never be taken for a return
            model["dynamics"] |= {driven: model["dynamics"][driven] + " + z", "z": rng.choice(["1e-3", "1e-12"])}
            model["initial"]["z"] = ["0", "0.01"]
    return model | {"property": claims_for(model, rng)}


def states_of(model):
    variables = [*model["dynamics"], *(name for mode in model.get("modes", {}).values() for name in mode["dynamics"])]
    return [*dict.fromkeys(variables), *model.get("parameters", {})]


def claims_for(model, rng):
    states = states_of(model)
    points, claims = random_run(Machine(copy.deepcopy(model), states, FOLLOWED), rng, FOLLOWED).points, []
    for index in range(2):
        name, since, sign = rng.choice("xy"), rng.choice([None, None, 3, 6]), rng.choice([-1, 1])
        reached = max(sign * point.x[states.index(name)] for point in points if since is None or point.t >= since)
        claim = {"name": f"p{index}"} | ({"during": [str(since), "inf"]} if since else {})
        if rng.random() < 0.2:
            claims.append(claim | {"eventually": f"{sign}*{name} > {reached - rng.choice([0.05, 0.3]):.3f}"})
        else:
            claims.append(claim | {"always": f"{sign}*{name} < {reached + rng.choice([-0.02, 0.02, 0.15, 0.5]):.3f}"})
    return claims
