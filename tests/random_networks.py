"""Random networks with every kind of layer, and their values by the table in docs/networks.md alone."""

import base64

import mpmath
import numpy as np

ACTIVATIONS = {"relu": [], "leaky_relu": [0.25], "clip": [-0.5, 0.75], "tanh": [], "sigmoid": [], "softplus": []}
ACTIVATIONS["elu"] = [1.5]
EXACT = mpmath.mp.clone()
EXACT.prec = 300


def layer(kind, numbers=(), of=None, precision="float64"):
    content = np.asarray(numbers, {"float32": "<f4", "float64": "<f8"}[precision]).tobytes()
    record = {"kind": kind} | ({precision: base64.b64encode(content).decode()} if content else {})
    return record | ({"of": list(map(str, of))} if of else {})


def network(arguments, *layers):
    return {"arguments": str(arguments), "layers": list(layers)}


def numbers_of(record):
    kinds = {"float32": "<f4", "float64": "<f8"}
    return [
        float(x) for key in kinds if key in record for x in np.frombuffer(base64.b64decode(record[key]), kinds[key])
    ]


def random_network(rng, arguments, results, blocks=None, scale=1.0):
    """`rng` is numpy's. Each block is a dense layer, perhaps some other affine ones, and an activation."""
    layers, sizes = [], [arguments]

    def add(kind, numbers=(), size=None, of=None):
        layers.append(layer(kind, numbers, of, rng.choice(["float32", "float64"])))
        sizes.append(size or sizes[-1])

    for _ in range(rng.integers(1, 4) if blocks is None else blocks):
        first = len(layers)
        size = sizes[-1] if rng.random() < 0.4 else int(rng.integers(1, 7))
        add("dense", rng.normal(size=size * sizes[-1]) * scale / sizes[-1] ** 0.5, size)
        for kind in rng.choice(["add", "add", "multiply", "divide", "normalize"], rng.integers(0, 3)):
            factors = rng.uniform(0.5, 2, size) * rng.choice([-1, 1], size)
            add(kind, np.append(abs(factors), 1e-3) if kind == "normalize" else factors * (0.3 if kind == "add" else 1))
        kind = rng.choice(list(ACTIVATIONS))
        add(kind, np.multiply(ACTIVATIONS[kind], rng.choice([1, 1, -1, 2])))
        if size == sizes[first] and rng.random() < 0.7:
            add("sum", of=[first, len(layers)])
        elif rng.random() < 0.3:
            count = int(rng.integers(1, 7))
            add("select", rng.integers(0, size + sizes[first], count), count, [len(layers), first])
    add("dense", rng.normal(size=results * sizes[-1]) / sizes[-1] ** 0.5, results)
    return network(arguments, *layers)


def activation(kind, numbers, z, exp=np.exp, log=np.log, most=np.maximum):
    above, below = most(z, 0), -most(-z, 0)
    match kind:
        case "relu":
            return above
        case "leaky_relu":
            return above + numbers[0] * below
        case "clip":
            return -most(-most(z, numbers[0]), -numbers[1])
        case "tanh":
            return (exp(2 * below) - exp(-2 * above)) / (exp(2 * below) + exp(-2 * above))
        case "sigmoid":
            return exp(below) / (exp(below) + exp(-above))
        case "softplus":
            return above + log(1 + exp(below - above))
    return above + numbers[0] * (exp(below) - 1)


def exact_activation(kind, numbers, z):
    return activation(kind, numbers, EXACT.mpf(z), EXACT.exp, EXACT.log, max)


def values_of(record, arguments, is_exact=False):
    """The entries of the result: at 300 bits, or in floats for arguments that may be arrays."""
    values = [list(map(EXACT.mpf, arguments)) if is_exact else list(arguments)]
    for number, own in enumerate(record["layers"]):
        z = [entry for source in own.get("of", [number]) for entry in values[int(source)]]
        w = list(map(EXACT.mpf if is_exact else float, numbers_of(own)))
        match own["kind"]:
            case "dense":
                rows = [w[first : first + len(z)] for first in range(0, len(w), len(z))]
                values.append([sum(a * b for a, b in zip(row, z, strict=True)) for row in rows])
            case "add":
                values.append([a + b for a, b in zip(z, w, strict=True)])
            case "multiply":
                values.append([a * b for a, b in zip(z, w, strict=True)])
            case "divide":
                values.append([a / b for a, b in zip(z, w, strict=True)])
            case "normalize":
                values.append([a / (b + w[-1]) ** 0.5 for a, b in zip(z, w[:-1], strict=True)])
            case "sum":
                values.append([a + b for a, b in zip(z[: len(z) // 2], z[len(z) // 2 :], strict=True)])
            case "select":
                values.append([z[int(index)] for index in w])
            case kind:
                values.append([(exact_activation if is_exact else activation)(kind, w, entry) for entry in z])
    return values[-1]
