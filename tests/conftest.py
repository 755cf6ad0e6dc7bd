import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import signal  # noqa: E402
from collections import Counter  # noqa: E402
from dataclasses import replace  # noqa: E402

import numpy as np  # noqa: E402
import pytest  # noqa: E402
from hypothesis import HealthCheck, Phase, settings  # noqa: E402

from clrt_cert.reach import strategy  # noqa: E402

seeded = {"derandomize": True, "database": None, "deadline": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=60, **seeded)
settings.register_profile("long", max_examples=1000, **seeded)
settings.register_profile("mutant", max_examples=60, phases=[Phase.generate], **seeded)  # no time spent on shrinking
settings.load_profile(os.environ.get("CLRT_PROFILE", "quick"))
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore Ctrl-C, which tests press


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and os.environ.get("CLRT_PROFILE") != "long":
        pytest.skip("runs in the long profile")


@pytest.fixture(autouse=True)
def quiet_floats():
    with np.errstate(all="ignore"):
        yield


@pytest.fixture(autouse=True, scope="session")
def patient_trials():
    """The default gives a polynomial only some seconds. No test may depend on the speed of the machine."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(strategy, "STRATEGY", replace(strategy.STRATEGY, trial_for_verdicts=(1e4, 0)))
        yield


@pytest.fixture
def tally(record_property):
    """Counts that the run adds up and prints at its end."""
    counts = Counter()
    yield counts
    record_property("tally", dict(counts))


def pytest_terminal_summary(terminalreporter):
    total = Counter()
    for report in terminalreporter.stats.get("", []):
        total += sum((Counter(value) for key, value in report.user_properties if key == "tally"), Counter())
    for name, count in sorted(total.items()):
        terminalreporter.write_line(f"{count:8} {name}")
