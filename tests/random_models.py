"""Random models: polynomial or transcendental, time-varying, of 1 to 5 variables on very different scales."""

from decimal import Decimal

from hypothesis import strategies as st

BOUNDED = ["sin({})", "cos({})", "atan({})", "tanh({})", "exp(-({})^2)", "1/(2 + ({})^2)", "tan(0.4*sin({}))"]
GROWING = ["sqrt(1 + ({})^2)", "log(3 + sin({}))", "sinh(0.5*{})", "cosh(0.3*{})", "(2 + cos({}))^1.5", "(3 + {})^-1"]
LENGTHS, WIDTHS = ["1e-7", "0.05", "0.3", "0.5", "1"], ["1e-9", "1e-4", "0.01", "0.03", "0.15"]


def random_model(rng, lengths=LENGTHS, widths=WIDTHS, most=5):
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
    return (in_format_2(model, units[0], rng) if rng.random() < 0.35 else model), options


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
        model["definitions"] = {"outer": f"inner*(1 + 0.1*{bend})", "inner": model["dynamics"][first]}
        model["dynamics"][first] = "outer"
    if ball := model.get("initial_ball"):
        ball |= {"radius": changed(ball["radius"]), "center": {name: changed(c) for name, c in ball["center"].items()}}
    for name, (low, high) in model["initial"].items():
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
