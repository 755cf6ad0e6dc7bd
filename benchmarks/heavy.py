"""Valid certificates that are small but slow to check, one for each way of asking for work.

Each is about states that stand still. Its `make` takes a count, and the work grows in proportion to that.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from clrt_checker.arithmetic.basis import Shape, basis_of

Data = dict[str, Any]
WIDE = 1e30


@dataclass(frozen=True)
class Heavy:
    make: Callable[[int], Data]
    count: int  # one that takes seconds


def still(count: int, equation: str = "0", n: int = 1, degree: int = 0, order: int = 1, **witness: Any) -> Data:
    """That many segments for n states in [−1, 1]. The first has that equation, which must be 0 in value."""
    names = [f"x{i}" for i in range(n)]
    identity = [[int(i == j) for j in range(n)] for i in range(n)]
    bounds = [[-WIDE, WIDE]] * n
    witness = {"kind": "sweep", "degree": degree, "orders": [order] * 3, "enclosure": [3 * n] * n} | witness
    tube = {"tube": {"center": [0] * n, "A": identity}, "Delta": 4 * n * n, "Lambda": 1 + 1e-7, "bounds": bounds}

    def states(k: int) -> Data:
        return {"center": [0] * n, "A": identity, "delta": 1.1 * n * (1 + 1e-6) ** k}

    segments = [{"t0": f"{k}e-20", "t1": f"{k + 1}e-20", **states(k), **tube, "witness": witness} for k in range(count)]
    end = {**states(count), "bounds": bounds, "witness": [[[0], [0]]] * n}
    model = {"horizon": f"{count}e-20", "dynamics": dict.fromkeys(names, "0") | {"x0": equation}}
    model["initial"] = dict.fromkeys(names, ["-1", "1"])
    piece = {"cell": [], "grades": [1] * n, "linear": [], "segments": segments, "end": end}
    head = {"format": "clrt-cert", "version": 1, "method": "polynomial", "model": model, "states": names}
    return head | {"pieces": [piece], "verdicts": {}}


def claiming(data: Data, conditions: list[str], tree: list[int] | None = None) -> Data:
    """With those properties: proved by that tree, or else unknown."""
    names = [f"p{i}" for i in range(len(conditions))]
    data["model"]["property"] = [{"name": name, "always": text} for name, text in zip(names, conditions, strict=True)]
    data["verdicts"] = {name: {"verdict": "proved" if tree else "unknown"} for name in names}
    if tree:
        data["pieces"][0]["segments"][0]["witness"]["properties"] = dict.fromkeys(names, tree)  # all share the witness
    return data


def halvings(depth: int) -> list[int]:
    return [1, *halvings(depth - 1) * 2] if depth else [0]


def in_pieces(data: Data, count: int) -> Data:
    """Each piece has a basis of its own, as no two list the same axes as linear."""
    depth, (piece,) = (count - 1).bit_length(), data["pieces"]
    sides = [[int(side) for side in f"{index:012b}"[12 - depth :]] for index in range(2**depth)]
    data["pieces"] = [
        piece | {"cell": [[0, side] for side in turns], "linear": [axis for axis, side in enumerate(turns) if side]}
        for turns in sides
    ]
    return data


def in_legs(count: int, n: int, degree: int) -> Data:
    """Each segment is a leg of its own, which absorbs the error of the one before."""
    data = still(count + 1, n=n, degree=degree)
    (piece,) = data["pieces"]
    first, *later = piece["segments"]
    identity = first["A"]
    shape = Shape((1,) * n + (degree,) * n, degree, tuple(range(n, 2 * n)))
    places = [int(place) for place in basis_of(shape).linear_terms[n:]]
    legs = []
    for number, segment in enumerate(later):
        size = 10.0 * n * 4**number
        terms = [[int(term == place) for term in range(1, place + 1)] for place in places]
        states = {"center": [0] * n, "terms": terms, "units": [size] * n, "A": identity}
        spread = [float(i == j) * 0.99 for i in range(n) for j in range(i + 1)]
        frame = [[entry / size for entry in row] for row in identity]
        absorbed = {"frame": frame, "weights": [1, 1] + [0.01] * n, "degree": degree, "center": spread}
        weak = {"delta": size / 1e6, "Delta": size * n * 9, "bounds": [[-1e200, 1e200]] * n}
        witness = segment["witness"] | {"enclosure": [size] * n}
        leg = {"cell": [], "grades": list(shape.grades), "linear": list(shape.linear), "absorbed": absorbed}
        end = piece["end"] | states | {"delta": size / 1e3, "bounds": weak["bounds"]}
        legs.append(leg | {"segments": [segment | states | weak | {"witness": witness}], "end": end})
    start = piece | {"segments": [first], "end": {key: later[0][key] for key in ("center", "A", "delta")}}
    return data | {"version": 2, "pieces": [start], "legs": legs}


def with_generators(count: int, generators: int = 500) -> Data:
    """An input that is always 0. The state's edge grows a little in each step."""
    data = still(count, "0*u", degree=1, order=4, kicks={"center": [0, 0]}, mixing=[], enclosure=[9])
    (piece,) = data["pieces"]
    piece |= {"grades": [1] * (1 + generators), "linear": list(range(1, 1 + generators)), "generators": generators}
    for number, states in enumerate([*piece["segments"], piece["end"]]):
        states |= {"terms": [[1, 0, 0, 0, 1e-6 * number * (1 + 1e-9) ** number]], "units": [1], "delta": 1e-9}
        states |= {"Delta": 99} if "Delta" in states else {}
    data["model"]["inputs"] = {"u": ["0", "0"]}
    return data | {"version": 2}


def with_kinks(count: int, kinks: int = 100) -> Data:
    """Each segment takes another one for a stand-in, and so needs tapes of its own."""
    data = still(count, f"0*({sum_of('abs(x0+9+{})', kinks)})", order=4)
    for number, segment in enumerate(data["pieces"][0]["segments"]):
        sides = [[1, 0, -1, 1] if kink == number % kinks else 0 for kink in range(kinks)]
        segment["witness"] = segment["witness"] | {"kinks": sides}
    return data | {"version": 2}


def with_stiff_steps(count: int, n: int, rate: str = "0", is_framed: bool = False) -> Data:
    """In boxes, or with frames of high orders. The first state decays at that rate."""
    nothing = {"terms": [[0]] * n, "units": [1] * n}
    stiff: Data = {"order": 25, "path": nothing}
    data = still(count, f"-{rate}*x0", n=n, order=24, kind="box", stiff=stiff, enclosure=[WIDE] * n)
    (piece,) = data["pieces"]
    if is_framed:
        stiff |= {"frame": piece["end"]["A"], "blocks": [1] * n, "gradient": nothing, "weights": [1] * (2 * n + 1)}
    for number, states in enumerate([*piece["segments"], piece["end"]]):
        states |= {"A": [1] * n, "delta": n * (3.0 * n if is_framed else 1.1) ** number}
        states |= {"bounds": [[-1e99, 1e99]] * n}
        states |= {"tube": {"center": [0] * n, "A": [1] * n}, "Delta": 1e99, "Lambda": 2 * n} if "t0" in states else {}
    return data | {"version": 2, "pieces": [piece if is_framed else piece | {"boxes": True}]}


def sum_of(pattern: str, terms: int) -> str:
    return "+".join(pattern.format(i + 1) for i in range(terms))


def long_constants(count: int) -> Data:
    return claiming(still(1), ["+".join([".9^999/.7^999"] * 3000) + "<x0"] * count)


def long_windows(count: int) -> Data:
    data = claiming(still(1, order=24), ["x0 < 99"] * count, [0])
    for number, claim in enumerate(data["model"]["property"]):
        claim["during"] = [f"1e-20*(100/101)^{500 + number}", "1e-20*(1 - (102/103)^500)"]
    return data | {"version": 2}


def colliding_constants(count: int) -> Data:
    """Python gives every multiple of 2⁶¹ − 1 the same hash."""
    data = claiming(still(1), ["+".join(["a"] * 8000) + "<x0"] * count)
    data["model"]["parameters"] = {"a": str(2**61 - 1)}
    return data


HEAVY = {
    "deep sums": Heavy(lambda count: still(count, f"0*({sum_of('x0', 300)})", order=24), 200),
    "functions": Heavy(lambda count: still(count, f"0*({sum_of('sin(x0+{})', 100)})", degree=6, order=4), 100),
    "products": Heavy(lambda count: still(count, f"0*({sum_of('(x0+{})*x1', 8)})", n=5, degree=9, order=12), 20),
    "sketches": Heavy(
        lambda count: still(count, f"0*({sum_of('(x0+{})*x1', 8)})", n=5, degree=6, order=8, sketch=6) | {"version": 2},
        20,
    ),
    "links": Heavy(lambda count: in_legs(count, n=1, degree=1), 50),
    "spreads": Heavy(lambda count: in_legs(count, n=8, degree=5), 10),
    "generators": Heavy(with_generators, 100),
    "kinks": Heavy(with_kinks, 20),
    "frames": Heavy(lambda count: with_stiff_steps(count, n=60, is_framed=True), 3),
    "boxes": Heavy(lambda count: with_stiff_steps(count, n=300, rate="1e27"), 10),
    "states": Heavy(lambda count: still(count, n=100, order=24), 10),
    "bases": Heavy(lambda count: in_pieces(still(1, n=100, degree=2, order=4), count), 4),
    "property trees": Heavy(lambda count: claiming(still(count, degree=4), ["x0 < 99"], halvings(9)), 20),
    "speed trees": Heavy(
        lambda count: still(count, n=6, kind="speed", direction="forward", inner=9, tree=halvings(11)), 10
    ),
    "long constants": Heavy(long_constants, 2),
    "long windows": Heavy(long_windows, 20),
    "colliding constants": Heavy(colliding_constants, 4),
}
