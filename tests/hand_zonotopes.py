"""Certificates of the method 'zonotope', written by hand from docs/zonotopes.md."""

import base64
import struct

NO_WEIGHTS = b"\0"


def singles(*numbers):
    return struct.pack(f"<{len(numbers)}f", *numbers)


def program(*outputs, terms=(), inputs=()):
    return {"inputs": list(inputs), "terms": list(terms), "outputs": list(outputs)}


def square_of(argument, name="k"):
    return {"name": name, "product": [argument, argument]}


def start(relaxation=b""):
    return "start", relaxation


def enter(watch=NO_WEIGHTS):
    return "enter", watch


def flow(length, field=b"", watch=NO_WEIGHTS, faces=(), levels=0):
    return "flow", struct.pack("<dB?", length, levels, bool(faces)) + singles(*faces) + field + watch


def reach(*arguments, **options):
    return "reach", flow(*arguments, **options)[1]


def take(relaxation=b""):
    return "take", relaxation


def cut(row, signs, direction, relaxation=b""):
    return "cut", struct.pack("<HB", row, signs) + singles(*direction) + relaxation


def clip(row, low, high, direction):
    return "clip", struct.pack("<Hdd", row, low, high) + singles(*direction)


def merge(common):
    return "merge", struct.pack("<H", common) + singles(1, 0, 0, 1)


def reduce(keep, removed, partners):
    indices = [*removed, *partners]
    return "reduce", struct.pack("<H", keep) + singles(1, 0, 0, 1) + struct.pack(f"<{len(indices)}H", *indices)


def track(*moves, source=None, members=None):
    hints = base64.b64encode(b"".join(hints for _, hints in moves)).decode()
    record = {"moves": " ".join(name for name, _ in moves), "hints": hints}
    return record | ({"from": source} if source else {}) | ({"members": members} if members else {})


def finish(number, move):
    """The track of the runs that get to the horizon in that move of that track."""
    return track(take(), source=[number, move, "pass"])


def certificate(model, fields, tracks, watched=None, rows=0, **programs):
    """The model has the variable x, and all its properties are claimed."""
    model = {"horizon": "1", "initial": {"x": ["0", "0.125"]}} | model
    return {
        "format": "clrt-cert",
        "version": 3,
        "method": "zonotope",
        "model": model,
        "states": ["x"],
        "verdicts": {claim["name"]: {"verdict": "proved"} for claim in model.get("property", [])},
        "programs": {"rows": rows, "watched": watched or program(), "fields": fields} | programs,
        "cells": [{"cell": [], "tracks": tracks}],
    }


def ramp(*moves, watched=None, rows=0, **model):
    """x' = 1. The last of the moves reaches the horizon, which by default takes one step."""
    moves = moves or (start(), enter(), reach(1.001))
    tracks = [track(*moves), finish(0, len(moves) - 1)]
    return certificate({"dynamics": {"x": "1"}} | model, {"default": program("1")}, tracks, watched, rows)


def switch(*after, jump=(), watched=(), resets=None, **model):
    """x rises to 0.5 and rests there. It may get there in the third and in the fourth move, which are merged."""
    modes = {"rise": {"dynamics": {"x": "1"}}, "rest": {"dynamics": {"x": "0"}}}
    jumps = [{"from": "rise", "to": "rest", "when": "x >= 0.5"} | dict(jump)]
    after = after or (take(), enter(), reach(1))
    tracks = [
        track(start(), enter(), flow(0.25), flow(0.1875), flow(0.125)),
        track(cut(0, 2, [1, 1]), source=[0, 3, 0]),
        track(cut(0, 2, [1, 1]), source=[0, 4, 0]),
        track(merge(2), *after, members=[1, 2]),
        finish(3, len(after)),
    ]
    model = {"initial_mode": "rise", "modes": modes, "jump": jumps} | model
    fields = {"rise": program("1"), "rest": program("0")}
    return certificate(model, fields, tracks, program("x - 0.5", *watched), 1, **({"resets": resets} if resets else {}))
