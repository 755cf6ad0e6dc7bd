"""A certificate is untrusted: whatever is wrong with it gets a quick, clear refusal."""

import gzip
import json
import os
import random
import resource
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import CERTIFICATES, by_hand, rejection, segments, stored

from clrt_checker.cli import main
from clrt_checker.errors import Rejected
from clrt_checker.format import files
from clrt_checker.report.wording import sentences
from clrt_checker.verify import verify

TEXT = CERTIFICATES["vanderpol_verdicts"].read_text()


def changed(path, value, name="vanderpol_verdicts"):
    data = target = stored(name)
    *parents, last = (int(key) if key.lstrip("-").isdigit() else key for key in path.split("/"))
    for key in parents:
        target = target[key]
    if value is ...:
        del target[last]
    else:
        target[last] = value
    return data


FIRST = "pieces/0/segments/0/"
MALFORMED = [
    *(
        (FIRST + key, value)
        for key in ("Delta", "Lambda", "delta")
        for value in (float("nan"), float("inf"), "1", True, None, [1], 10**400)
    ),
    *((FIRST + "A", value) for value in ([], [[1]], [[1, 0, 0]] * 4, [1, 1, 1], [[1, 0, 0], [0, 1], [0]], {})),
    *((FIRST + "witness/orders", value) for value in ([10**9, 1, 1], [5, 0, 1], [5, 3, 2], [2, 2, 3], [5, 2], 5)),
    *((FIRST + "witness/properties/energy", value) for value in ([-1], [True], [0.0], "0", [0] * 20_001)),
    *(
        (key, 1)
        for key in (
            "extra",
            "model/extra",
            "pieces/0/extra",
            FIRST + "extra",
            FIRST + "witness/extra",
            FIRST + "tube/extra",
        )
    ),
    *(
        (key, ...)
        for key in (
            "pieces",
            "verdicts",
            "pieces/0/end",
            FIRST + "Lambda",
            FIRST + "units",
            FIRST + "witness/enclosure",
        )
    ),
    *(
        ("model/dynamics/x", value)
        for value in ("x^99999999", "9^9^9^9", "1e999999999", "(" * 9000 + "x" + ")" * 9000, "")
    ),
    *(("model/horizon", value) for value in (["1", "0"], "1e999", 0.4, "nan")),
    *(("states", value) for value in (["x", "y"], ["x", "y", "y"], ["x", "mu", "y"], ["x", "y", "mu", "mu"])),
    (FIRST + "center", [[1.4, 2.4, 1]]),
    (FIRST + "center/0", True),
    (FIRST + "terms/0", [1] * 99),
    (FIRST + "terms", [[]] * 99),
    (FIRST + "t1", 0.1),
    (FIRST + "witness/degree", 200),
    (FIRST + "witness/kind", "trust me"),
    ("pieces/0/segments/2/delta", -1),
    ("pieces/0/segments/2/Delta", -1),
    ("pieces/0/segments/1/witness/shift", -0.1),
    ("pieces/0/segments/2/extra", 1),
    ("pieces", []),
    ("pieces/0/segments", []),
    ("pieces/0/grades", [1]),
    ("pieces/0/end/witness", [[[0]]] * 3),
    ("model/initial/mu", "1"),
    ("model/initial/y", ...),
    ("model/initial/x", ["1.55", "1.25"]),
    ("model/parameters/x", "1"),
    ("model/parameters/sin", "1"),
    ("model/parameters/a\nb", "1"),
    ("model/settings", {}),
    ("model/property/1/during", ["-1", "0.2"]),
    ("model/property/1/during", ["0.2", "9"]),
    ("verdicts/energy/verdict", "true"),
    ("verdicts/slow/start", ...),
    *(
        (key, value)
        for key in (FIRST[:-1], "pieces/0/segments/2", "verdicts/slow/trajectory")
        for value in (1, [], None)
    ),
    *(("pieces/0/segments/2/" + key, value) for key in ("tube", "witness", "witness/properties") for value in (1, [])),
    *(("pieces/0/segments/2/terms", value) for value in (1, [], [1, 2, 3], [[], [], [[1]]], [[], [], [], []])),
    ("pieces/0/segments/2/t0", 0.2),
    ("pieces/0/segments/2/witness/degree", 3.0),
    ("pieces/0/segments/2/witness/weights", [1]),
    ("pieces/0/end/witness", [[[0], [0]]]),
    ("model/dynamics/x", "1e999*x"),
    ("model/initial/x", ["1", "1e400"]),
]


@pytest.mark.parametrize(("path", "value"), MALFORMED, ids=lambda value: str(value)[-30:])
def test_malformed(path, value):
    rejection(changed(path, value), "format")


@pytest.mark.parametrize(
    "metric", [[["2", "0.5", "0"], ["0.4", "1", "0"], ["0", "0", "1"]], [["1"]], [["1", "0", "0"], ["0", "1"], ["0"]]]
)
def test_malformed_initial_metric(metric):
    assert (
        "metric" in str(rejection(changed("model/initial_ball/metric", metric, "dubins_eigen"), "format"))
        or len(metric[1]) == 2
    )


@pytest.mark.parametrize("tree", [0, {}, [1, 0] * 10_000 + [0]], ids=["number", "table", "long"])
def test_a_tree_is_a_short_list(tree):
    assert "a tree lists" in str(rejection(changed(FIRST + "witness/properties/energy", tree), "format"))


def test_a_negative_shift_in_a_segment_that_the_schema_does_not_see():
    data = changed(FIRST + "witness/shift", 0)
    segments(data)[1]["witness"] = segments(data)[0]["witness"] | {"shift": -0.1}
    assert "a shift is negative" in str(rejection(data, "format"))


def test_states_must_be_those_of_the_model():
    assert "'states' must list" in str(rejection(changed("states", ["x", "y", "mu", "mu"]), "format"))


def test_unsampled_segments_are_read_strictly():
    data = stored("brusselator")
    for key, value in (("delta", -1), ("Delta", -1), ("Lambda", "9"), ("center", [True, 1])):
        old, segments(data)[0][key] = segments(data)[0][key], value
        rejection(data, "format")
        segments(data)[0][key] = old
    for segment in segments(data):
        segment["witness"]["shift"] = 0
    segments(data)[0]["witness"]["shift"] = -1e-9
    rejection(data, "format")


@pytest.mark.parametrize("key", [FIRST + "A", "pieces/0/segments/2/A", "pieces/0/end/A"])
@pytest.mark.parametrize("matrix", [[[0] * 3] * 3, [[1, 1, 0], [1, 1, 0], [0, 0, 1]], [[1e308] * 3] * 3])
def test_singular_metrics(key, matrix):
    with pytest.raises(Rejected) as caught:
        verify(changed(key, matrix))
    assert caught.value.rule != "format"


def test_limits_on_work():
    data = by_hand("x", ("0", "1"), "9", enclosure=9)
    first = segments(data)[0]
    segments(data)[:] = [
        first | {"t0": str(i), "t1": str(i + 1), "witness": first["witness"] | {"degree": i}} for i in range(9)
    ]
    assert "too many degrees" in str(rejection(data, "format"))
    data = by_hand("+".join(["1"] + ["t"] * 25_000), ("0", "1"), "1", enclosure=9, orders=(24, 1, 1))
    segments(data)[0]["witness"]["degree"] = 24
    assert "coefficients" in str(rejection(data, "format"))
    data = by_hand("x", ("0", "1"), "1", enclosure=9)
    data["model"]["property"] = [{"name": str(i), "always": "+".join(["x"] * 40_000) + "> 0"} for i in range(4)]
    assert "too many operations" in str(rejection(data, "format"))


FILES = {
    "empty": (lambda: b"", 2, "not JSON"),
    "cut short": (lambda: TEXT[:2000].encode(), 2, "cut short"),
    "gzip cut short": (lambda: gzip.compress(TEXT.encode())[:500], 2, "cannot read"),
    "gzip bomb": (lambda: gzip.compress(b" " * (1 << 24)) * 500, 2, "unpacks"),
    "deep": (lambda: b"[" * 1_000_000, 2, "nested"),
    "many arrays": (lambda: b"[" + b"[]," * 6_000_000 + b"[]]", 2, "arrays"),
    "long integer": (lambda: b"9" * 1_000_000, 2, "not JSON"),
    "a list": (lambda: b"[]", 2, "not a clrt-cert"),
    "other format": (lambda: TEXT.replace('"clrt-cert"', '"other"').encode(), 2, "not a clrt-cert"),
    "future": (lambda: TEXT.replace('"version":1', '"version":4').encode(), 2, "newer"),
    "twice": (lambda: TEXT.replace('"Delta":', '"Delta":0,"Delta":', 1).encode(), 1, "repeated"),
    "overflow": (lambda: TEXT.replace('"Lambda":', '"Lambda":1e999,"L":', 1).encode(), 1, "format"),
    "huge degree": (lambda: TEXT.replace('"degree":3', '"degree":999999999').encode(), 1, "format"),
}


@pytest.mark.parametrize("name", FILES)
def test_files(name, tmp_path, capsys):
    content, status, words = FILES[name]
    (tmp_path / "c.json").write_bytes(content())
    assert main([str(tmp_path / "c.json"), "--json"]) == status
    answer = json.loads(capsys.readouterr().out)
    assert answer["valid"] is False and words in answer["error"]["message"]


@pytest.mark.parametrize("name", ["gzip bomb", "deep", "many arrays", "huge degree", "endless"])
def test_capped_process(name, tmp_path):
    """A cap on memory and processor time, which a refusal does not come near."""

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    if name != "endless":
        (tmp_path / "c.json").write_bytes(FILES[name][0]())
    command = [sys.executable, "-m", "clrt_checker", "/dev/zero" if name == "endless" else tmp_path / "c.json"]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=cap, env=os.environ)
    output = done.stdout + done.stderr
    assert done.returncode in (1, 2) and output.startswith("Rejected") and output.count("\n") == 1
    assert "MemoryError" not in output


@pytest.mark.parametrize("text", ["a\nProperty 'x': proved", "\x1b[2Jok", "a\rb", "\u2028b", "\u202eevil", "\ud800"])
def test_names_cannot_fake_the_output(text, tmp_path, capsys):
    data = by_hand("x\n\r+ 0", ("0", "1"), "0.1", enclosure=9)
    data["model"] |= {"name": text, "property": [{"name": text, "always": "x < 9"}]}
    for verdict, extra, lines in (("unknown", {}, 8), ("proved", {}, 1), ("unknown", {text: 1}, 1)):
        data["verdicts"] = {text: {"verdict": verdict}}
        (tmp_path / "c.json").write_text(json.dumps(data | extra))
        main([str(tmp_path / "c.json")])
        printed = capsys.readouterr().out.split("\n")[:-1]
        assert len(printed) == lines and all(line.isprintable() for line in printed)


def test_names_that_look_alike_are_spelt_out():
    data = by_hand("a - \u0430", ("0", "1"), "0.1", enclosure=9)
    data["model"]["parameters"] = {"a": "1", "\u0430": "2"}
    assert "    where \u0430 is spelt '\\u0430'" in sentences(verify(data))


@pytest.mark.soundness
@given(
    st.integers(0, len(TEXT)),
    st.integers(0, 30),
    st.text('[]{}",:0123456789.eE-ntf\\ ', max_size=6) | st.text(max_size=3),
)
def test_fuzzed_bytes_are_checked_or_refused(at, length, text):
    try:
        theorem = verify(files.parse_certificate((TEXT[:at] + text + TEXT[at + length :]).encode()))
    except Rejected as error:
        assert str(error)
    else:
        assert next(sentences(theorem)).startswith("Valid")


def test_nesting_up_to_the_limit():
    assert verify(by_hand("sin(" * 125 + "x" + ")" * 125, ("0", "0"), "1e-9", enclosure=9))
    assert "nested too deeply" in str(
        rejection(by_hand("(" * 251 + "x" + ")" * 251, ("0", "0"), "1", enclosure=9), "format")
    )


JUNK = [None, True, 0, -1, 1, 2, 1.0, 1e308, 10**400, "", "1", "1e999", [], [[]], [0], [1, 1], [[1, 1]], {}, {"a": 1}]


@pytest.mark.soundness
@given(st.integers(0, 2**32).map(random.Random))
def test_junk_anywhere_is_the_certificate_s_fault_and_never_the_machine_s(rng):
    for _ in range(5):
        data = parent = stored(rng.choice(["vanderpol_verdicts", "dubins_eigen"]))
        key = rng.choice(["pieces", "pieces", *data])
        while isinstance(child := parent[key], dict | list) and child and rng.random() < 0.85:
            parent, key = child, rng.choice(list(child) if isinstance(child, dict) else range(len(child)))
        parent[key] = rng.choice(JUNK)
        try:
            assert verify(data).summary()["valid"]
        except Rejected as error:
            assert error.message
