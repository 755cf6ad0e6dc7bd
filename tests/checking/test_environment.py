"""A fault of the machine is never reported as a fault of the certificate."""

import ctypes
import ctypes.util
import json
import os
import platform
import shutil
import subprocess
import sys

import mpmath
import numpy as np
import pytest
from samples import CERTIFICATES, ROOT, stored

from clrt_checker import rules, verify
from clrt_checker.arithmetic import elementary, environment, series
from clrt_checker.cli import main
from clrt_checker.errors import CannotCheck
from clrt_checker.format import files

DUBINS = str(CERTIFICATES["dubins_eigen"])
MODES = {"x86_64": [0x400, 0x800, 0xC00], "aarch64": [0x400000, 0x800000, 0xC00000]}.get(platform.machine(), [])


def assert_not_checked(arguments, words, capsys):
    assert main(arguments) == 5
    printed = capsys.readouterr()
    assert printed.out == "" and printed.err.startswith("Not checked") and words in printed.err
    assert main([*arguments, "--json"]) == 5
    answer = json.loads(capsys.readouterr().out)
    assert answer["valid"] is None and answer["error"]["rule"] == "environment"


@pytest.fixture
def libm():
    library = ctypes.CDLL(ctypes.util.find_library("m"))
    saved = ctypes.create_string_buffer(64)
    library.fegetenv(saved)
    yield library
    library.fesetenv(saved)


@pytest.mark.parametrize("mode", MODES)
def test_directed_rounding(mode, libm, capsys):
    assert libm.fesetround(mode) == 0
    assert_not_checked([DUBINS], "round to nearest", capsys)


@pytest.mark.skipif((platform.machine(), platform.libc_ver()[0]) != ("x86_64", "glibc"), reason="sets MXCSR by glibc")
@pytest.mark.parametrize("bit", [0x8000, 0x40], ids=["results", "operands"])
def test_flushing_to_zero(bit, libm, capsys):
    libm.fegetenv(words := (ctypes.c_uint32 * 8)())
    words[7] |= bit
    libm.fesetenv(words)
    assert_not_checked([DUBINS], "flushes", capsys)


def test_each_worker_confirms_its_own_arithmetic(monkeypatch):
    monkeypatch.setattr(environment, "rounds_to_nearest", lambda: False)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    with pytest.raises(CannotCheck), np.errstate():
        verify.start_worker()


def die(*_):
    os._exit(1)


def test_a_broken_pool(monkeypatch, capsys):
    monkeypatch.setattr(verify, "check_chunk", die)
    assert_not_checked([DUBINS, "--jobs", "2"], "BrokenProcessPool", capsys)


def test_a_missing_function(monkeypatch, capsys):
    elementary.by_mpmath.cache_clear()
    monkeypatch.setattr(elementary, "mpmath_context", object)
    assert_not_checked([DUBINS], "AttributeError", capsys)


@pytest.mark.parametrize("failure", [MemoryError, OSError, ImportError, np.linalg.LinAlgError])
def test_other_failures(failure, monkeypatch):
    def fail(*_):
        raise failure

    monkeypatch.setattr(series, "solution", fail)
    with pytest.raises(CannotCheck, match=failure.__name__):
        verify.verify(stored("dubins_eigen"))


@pytest.mark.parametrize("missing", ["numpy", "mpmath", "jsonschema", "schemas"])
def test_a_missing_part(missing, tmp_path):
    shutil.copytree(ROOT / "checker", tmp_path / "checker")
    if missing != "schemas":
        shutil.copytree(ROOT / "schemas", tmp_path / "schemas")
        (tmp_path / f"{missing}.py").write_text(f"raise ImportError('no {missing}')")
    done = subprocess.run([sys.executable, "-m", "checker", DUBINS], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 5 and done.stderr.startswith("Not checked") and missing in done.stderr


def test_missing_schemas_are_named(monkeypatch, tmp_path):
    monkeypatch.setattr(files, "__file__", str(tmp_path / "checker/format/files.py"))
    with pytest.raises(CannotCheck, match="the folder 'schemas' is missing"):
        files.schema_file("model")


def test_other_code_cannot_lower_the_precision():
    elementary.by_mpmath.cache_clear()
    with mpmath.workprec(10):
        assert elementary.by_mpmath("exp", 1.0) == 2.718281828459045


def test_only_a_listed_kind_of_rule_is_looked_for():
    assert hasattr(rules, "stiff") and not hasattr(rules, "unheard_of")
