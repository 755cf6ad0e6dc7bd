"""Random hybrid automata of 1 to 3 variables and modes. Guards and limits lie near a run, so that they matter."""

import contextlib
import copy

from run_oracle import Machine, random_run

TERMS = ["{a}", "{a}", "{a}", "{a}*{b}", "sin({a})", "{a}^2", "cos(t)", "abs({a})"]
QUANTITIES = ["{a}", "{a}", "{a}", "{a}", "{a} + 0.3*{b}", "{a} + 0.2*{b}^2", "sin({a})", "{a} + 0.4*t", "abs({a})"]
RESETS = ["{c}*{a}", "{a} + {c}", "{c}", "{c}*{b} + {d}", "{a} + {c}*{b}^2", "{c}*sin({a})", "max({a}, {c})"]
RESETS += ["{c}*abs({a} - {d})", "{a} + {c}*t"]


def random_automaton(rng):
    """A model as a dictionary. One whose run blows up is drawn again."""
    while True:
        with contextlib.suppress(AssertionError, ValueError):
            return drawn(rng)


def drawn(rng):
    names = ["x", "y", "z"][: rng.choice([1, 1, 2, 2, 2, 3])]
    modes = ["a", "b", "c"][: rng.choice([1, 2, 2, 2, 3])]
    length = rng.choice([0.5, 1, 1, 1.5])

    def number(size=1.0):
        return f"({rng.uniform(-size, size):.2f})"

    def filled(forms):
        return rng.choice(forms).format(a=rng.choice(names), b=rng.choice(names), c=number(), d=number(0.5))

    def start():
        middle, width = round(rng.uniform(-1, 1), 2), rng.choice([0, 0.001, 0.02, 0.02, 0.1])
        return [f"{middle}", f"{middle + width:.3f}"] if width else f"{middle}"

    model = {"horizon": f"{length}", "initial_mode": "a", "initial": {name: start() for name in names}, "jump": []}
    extras = []
    if rng.random() < 0.2:
        model["parameters"] = {"k": ["0.3", "0.33"]}
        extras.append("k")
    if rng.random() < 0.2:
        model["inputs"] = {"u": ["-0.02", "0.03"]}
        extras.append("u")
    if len(names) > 1 and rng.random() < 0.15:
        center = {name: f"{rng.uniform(-1, 1):.2f}" for name in names[:2] if model["initial"].pop(name)}
        model["initial_ball"] = {"center": center, "radius": "0.02"}

    def equation():
        drift = f"{rng.choice([-1, 1]) * rng.uniform(0.4, 1.5):.2f}"
        return " + ".join([drift, f"{number(0.5)}*{filled(TERMS)}", *(one for one in extras if rng.random() < 0.7)])

    model["modes"] = {mode: {"dynamics": {name: equation() for name in names}} for mode in modes}
    states = names + list(model.get("parameters", {}))

    def points():
        machine = Machine(copy.deepcopy(model), states)
        return machine, random_run(machine, rng, machine.end).points

    def threshold(mode=None):
        """A quantity, the comparison that a run comes to meet, and the level."""
        machine, found = points()
        found = [point for point in found if mode in (None, point.mode)] or found
        quantity = filled(QUANTITIES)
        if not found:
            return quantity, ">", 0.5
        first, later = (machine.value(quantity, *point[1:]) for point in (found[0], rng.choice(found)))
        return quantity, ">" if later > first else "<", later + 0.003

    def condition(quantity, sign, level, shift=0.0):
        return f"{quantity} {sign}{rng.choice(['', '='])} {level + (shift if sign == '>' else -shift):.3f}"

    def opposite(quantity, sign, level, shift):
        return condition(quantity, "<" if sign == ">" else ">", level, -shift)

    source = "a"
    for _ in range(rng.choice([1, 2, 2, 3])):
        target = rng.choice([mode for mode in modes if mode != source] or modes)
        jump = {"from": source, "to": target} if rng.random() < 0.9 else {}
        if target == source or not jump or rng.random() < 0.6:
            jump["reset"] = {rng.choice(names): " + ".join([filled(RESETS), *extras[: rng.randrange(2)]])}
        kind = rng.choice(["urgent"] * 4 + ["optional", "optional", "at", "at", "every"])
        if kind == "at":
            jump["at"] = [f"{length * part:g}" for part in rng.sample([0, 0.2, 0.5, 0.5, 0.7, 1], rng.choice([1, 2]))]
        elif kind == "every":
            jump["every"] = rng.choice([f"{length / 2:g}", "0.4", "1/3", "pi/7"])
        else:
            limit = threshold(source)
            jump["when"] = condition(*limit)
            if rng.random() < 0.25:
                jump["when"] += f" {rng.choice(['and', 'or'])} {condition(*threshold(source))}"
            if rng.random() < (0.8 if kind == "optional" else 0.15):
                model["modes"][source]["invariant"] = opposite(*limit, rng.choice([0, 0.03, 0.03, 0.1]))
        if kind == "optional" or (kind != "urgent" and rng.random() < 0.25):
            jump["optional"] = True
        model["jump"].append(jump)
        source = rng.choice([target, target, source])
    if rng.random() < 0.15:
        mode = rng.choice(modes)
        model["modes"][mode].setdefault("invariant", opposite(*threshold(mode), 0.05))
    if rng.random() < 0.25 or len(modes) == 1:
        model["max_jumps"] = str(rng.choice([0, 1, 2, 3, 3]))

    claims = []
    for index in range(rng.choice([1, 2, 2])):
        claim, shift = {"name": f"p{index}"}, rng.choice([-0.2, -0.02, 0.02, 0.3, 1, 2])
        if rng.random() < 0.4:
            claim["eventually"] = condition(*threshold(), shift / 2 - 0.1)
        else:
            claim |= {"mode": rng.choice(modes)} if rng.random() < 0.4 else {}
            claim["always"] = opposite(*threshold(claim.get("mode")), shift)
        if rng.random() < 0.35:
            claim["during"] = [f"{length * part:g}" for part in sorted(rng.sample([0, 0.2, 0.5, 0.9, 1], 2))]
        claims.append(claim)
    return model | {"property": claims}
