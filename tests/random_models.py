"""Random models: polynomial or transcendental, time-varying, of 1 to 5 variables on very different scales."""

from decimal import Decimal

from hypothesis import strategies as st

BOUNDED = ["sin({})", "cos({})", "atan({})", "tanh({})", "exp(-({})^2)", "1/(2 + ({})^2)", "tan(0.4*sin({}))"]
GROWING = ["sqrt(1 + ({})^2)", "log(3 + sin({}))", "sinh(0.5*{})", "cosh(0.3*{})", "(2 + cos({}))^1.5", "(3 + {})^-1"]
LENGTHS, WIDTHS = ["1e-7", "0.05", "0.3", "0.5", "1"], ["1e-9", "1e-4", "0.01", "0.03", "0.15"]


def random_model(rng, lengths=LENGTHS, widths=WIDTHS, most=5, forced=False):
    """A model as a dictionary, and options for certify. Some blow up or leave their domain."""
    n, wild = min(most, rng.choice([1, 1, 2, 2, 2, 3, 3, 4, 5])), rng.random() < 0.5
    names = [f"x{i}" for i in range(n)]
    scales = [Decimal(10) ** (rng.choice([-6, -3, 0, 3, 6]) if rng.random() < 0.25 else 0) for _ in names]
    units = [name if scale == 1 else f"({name}/{scale})" for name, scale in zip(names, scales, strict=True)]

    def number(size=1.5):
        return Decimal(f"{rng.uniform(-size, size):.2f}")

    parameters = {"k": rng.choice(["0.7", ["0.69", "0.71"], ["0.5", "0.9"]])} if rng.random() < 0.25 else {}

    def factor():
        base = rng.choice([*units, *units, *units, *parameters, "sin(pi*t)" if wild else "1"])
        shapes = [*["{}"] * 14, "{}^2", "{}^2", "{}^3", "({} - 1)", *(BOUNDED + GROWING if wild else [])]
        return rng.choice(shapes).format(base)

    def equation(scale):
        terms = [
            "*".join([str(number()), *(factor() for _ in range(rng.randint(0, 2)))]) for _ in range(rng.randint(1, 3))
        ]
        terms += ["0.1*t"] * (rng.random() < 0.15)
        return "0" if rng.random() < 0.05 else f"{scale}*({' + '.join(terms)})"

    begin, length = rng.choice([0, 0, 0, Decimal("-1.5"), 3]), Decimal(rng.choice(lengths))
    model = {"name": "random", "horizon": [str(begin), str(begin + length)], "parameters": parameters}
    model["dynamics"] = {name: equation(scale) for name, scale in zip(names, scales, strict=True)}
    centres = [rng.choice([number(1), number(1), number(1), Decimal(0)]) for _ in names]
    width, kind = (
        Decimal(rng.choice(widths)),
        rng.choice(["box", "box", "ball", "point"]),
    )
    in_ball = rng.randint(1, n) if kind == "ball" else 0
    if in_ball:
        shear = number(0.8) / in_ball
        rows = [
            [(1 if i == j else round(shear, 3)) / (scales[i] * scales[j]) for j in range(in_ball)]
            for i in range(in_ball)
        ]
        model["initial_ball"] = {
            "center": {names[i]: str(centres[i] * scales[i]) for i in range(in_ball)},
            "radius": str(width),
            "metric": [list(map(str, row)) for row in rows],
        }
    halves = [0 if kind == "point" or rng.random() < 0.2 else width for _ in names]
    model["initial"] = {
        names[i]: [str((centres[i] + sign * halves[i]) * scales[i]) for sign in (-1, 1)] for i in range(in_ball, n)
    }
    if rng.random() < 0.4:
        atoms = [
            f"{factor()} + {rng.choice(units)} {rng.choice(['< ', '<= ', '> -'])}{abs(number(3)) + Decimal('0.003')}"
            for _ in range(2)
        ]
        window = sorted(begin + length * Decimal(rng.choice(["0", "0.33", "1"])) for _ in range(2))
        always = rng.choice([atoms[0], " and ".join(atoms), " or ".join(atoms)])
        model["property"] = [{"name": "limit", "always": always, "during": list(map(str, window))}]
    options = {"method": rng.choice(["clrt", "polynomial"]), "max_pieces": rng.choice([1, 1, 2, 4])}
    if rng.random() < 0.6:
        options["step"] = str(length / rng.choice([4, 8, 10]))
    if rng.random() < 0.2:
        options["order"] = rng.randint(2, 8)
    if rng.random() < 0.25:
        options |= {"metric": "eigen"} if options["method"] == "clrt" else {"degree": rng.randint(1, 3)}
    if forced:
        with_forcing(model, units, scales, centres, rng)
    return (in_format_2(model, units[0], rng) if rng.random() < 0.35 else model), options


def with_forcing(model, units, scales, centres, rng):
    """Add inputs, kinks or both. The kinks lie in the initial set or near it, and some terms are in two equations."""
    has_inputs, has_kinks = rng.choice([(True, False), (False, True), (True, True)])
    terms, atoms = (
        [],
        ["abs({x})", "sqrt({x}^2 + ({y} - 0.2)^2)", "{y}*abs({near})", "max({x}, {y}, 0)", "-min({x}, 1)"],
    )
    if has_inputs:
        bounds = [["-0.1", "0.1"], ["0.3", "0.31"], ["0", "1e-6"], ["-0.5", "1/3"], ["-pi/40", "0"], ["0.2", "0.2"]]
        model["inputs"] = {name: rng.choice(bounds) for name in ["v", "w"][: rng.randint(1, 2)]}
        terms += ["{u}", "{u}", "{u}*{x}", "{u}^2", "sin({x} + {u})", "{u}*{other}", "{x}/(2 + {u})", "({u} - {u}*t)"]
        atoms += ["{x} + {u}"]
    if has_kinks:
        terms += ["abs({near})", "max({near}, 0)", "{x}*abs({near})", "min(0.1, max(-0.02, 3*{near}))", "abs(t - 0.03)"]
        terms += ["sqrt(max(1 + {near}, 1))", "min({near}, sin({near}), 0.01)"] + [
            "abs({u})",
            "max({near}, {u})",
        ] * has_inputs

    def filled(pattern):
        i, inputs = rng.randrange(len(units)), list(model.get("inputs", "t"))
        near = f"({units[i]} - {centres[i] + Decimal(rng.choice(['0', '0.004', '-0.03']))})"
        return pattern.format(
            x=units[i], y=rng.choice(units), near=near, u=rng.choice(inputs), other=rng.choice(inputs)
        )

    for term in map(filled, rng.choices(terms, k=rng.randint(1, 3))):
        for i in rng.sample(range(len(units)), min(len(units), rng.randint(1, 2))):
            model["dynamics"][f"x{i}"] += f" + {scales[i]}*{rng.choice(['1', '-1', '0.4', '-2'])}*{term}"
    if rng.random() < 0.6:
        sides = [f"{filled(atom)} {rng.choice('<<>')} {rng.uniform(0, 1.5):.3f}" for atom in rng.choices(atoms, k=2)]
        always = rng.choice([sides[0], " and ".join(sides), " or ".join(sides)])
        model["property"] = [{"name": "limit", "always": always, "during": list(model["horizon"])}]
    if has_kinks and model["initial"] and rng.random() < 0.15:
        name, (low, high) = next(iter(model["initial"].items()))
        model["parameters"]["s"] = ["-1", "0.5"]
        model["definitions"] = {"folded": f"{low} + ({Decimal(high) - Decimal(low)})*abs(s)"}
        model["initial"][name] = ["folded", "folded"]


def in_format_2(model, unit, rng):
    """Nearly the same model, with some of: constant expressions, definitions, formulas as starts, asin and acos."""
    first, near_one = next(iter(model["dynamics"])), ["(29/30)", "sin(1.3)", "(pi/3.2)", "c"]
    model["parameters"] |= {"c": "sqrt(b)", "b": "14/15"}

    def changed(text):
        return f"{rng.choice(near_one)}*({text})" if rng.random() < 0.6 else text

    if rng.random() < 0.5:  # every time moves alike, so windows stay within the horizon
        factor = rng.choice(near_one)
        for window in [model["horizon"], *(claim["during"] for claim in model.get("property", []))]:
            window[:] = [f"{factor}*{Decimal(time).normalize():f}" for time in window]
    if rng.random() < 0.5:
        bend = f"{rng.choice(['asin', 'acos'])}(0.6*sin(t + tanh({unit})))"
        model["definitions"] = model.get("definitions", {}) | {
            "outer": f"inner*(1 + 0.1*{bend})",
            "inner": model["dynamics"][first],
        }
        model["dynamics"][first] = "outer"
    if ball := model.get("initial_ball"):
        ball |= {"radius": changed(ball["radius"]), "center": {name: changed(c) for name, c in ball["center"].items()}}
    for name, (low, high) in model["initial"].items():
        if low == "folded":
            continue
        if (way := rng.choice(["constants", "constants", "one formula", "two formulas", "as it is"])) == "constants":
            factor = rng.choice(near_one)
            model["initial"][name] = [f"{factor}*({low})", f"{factor}*({high})"]
        elif way != "as it is":
            model["parameters"]["u"] = rng.choice([["0", "1"], ["-1/3", "pi/4"]])
            shift = f"({Decimal(high) - Decimal(low)})*{rng.choice(['u', 'sin(u)', 'u^2'])}"
            model["initial"][name] = [f"{low} + {shift}", f"{high if way == 'two formulas' else low} + {shift}"]
    return model


# Hypothesis draws the seeds. Its own choices would lean towards the simplest models.
seeds = st.integers(0, 2**64)
