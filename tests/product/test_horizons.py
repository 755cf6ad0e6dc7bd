"""Another end time means for every file what it would mean if the file had it."""

import math
import re
from fractions import Fraction as F
from xml.sax.saxutils import escape

import pytest
from printing import printed

from clrt_cert import InputError, certify, check, load_model, parse_model, resume
from clrt_cert.driver.continuing import until
from clrt_checker.cli import main as check_file

TANK = """hybrid reachability { state var level, age par { stop = 2 }
    setting { TIME cutoff 1e-9 precision 53 max jumps 2 }
    modes { filling { poly ode 1 { level' = 1 age' = 1 } inv { age <= stop } }
            full { poly ode 1 { age' = 1 } inv { LAST } } }
    jumps { filling -> full guard { age >= stop } reset { } interval aggregation }
    init { filling { level in [0, 0.5] } } }
    unsafe { filling { level >= 3 } full { level >= 3 } }"""
DECAY = 'dynamics = { x = "-x" }\ninitial = { x = 1 }\nparameters = { k = 3 }\n'
LOOP = '<transition source="1" target="1"><guard>x &gt;= 2</guard><assignment>x := 0</assignment></transition>'


def written(path, text):
    path.write_text(text)
    return path


def tank(folder, time="time 2", last=""):
    return written(folder / "tank.model", TANK.replace("TIME", time).replace("LAST", last))


def ramp(folder, invariant="c <= 2", horizon=-1, transition="", start="c == 0"):
    """A SpaceEx model in which x and the clock c rise at the rate 1."""
    written(folder / "ramp.cfg", f'initially = "x == 0 & {start}"\nforbidden = "x >= 3"\ntime-horizon = {horizon}')
    xml = f"""<sspaceex><component id="main"><param name="x"/><param name="c"/><location id="1" name="on">
        <invariant>{escape(invariant)}</invariant><flow>x' == 1 &amp; c' == 1</flow></location>
        {transition}</component></sspaceex>"""
    return written(folder / "ramp.xml", xml)


def outcome(tube):
    return tube.time, list(tube.verdicts.values())


def test_an_automaton_keeps_a_bound_that_ends_at_its_horizon(tmp_path):
    longer = load_model(tank(tmp_path, "time 4"))
    model = load_model(tank(tmp_path))
    assert printed(model.modes["filling"].invariant) == "age <= stop"
    assert load_model(tank(tmp_path), horizon=4) == until(parse_model(model.to_toml()), 4) == longer
    assert outcome(resume(certify(model), horizon=4)) == ((0, 4), ["proved"])


@pytest.mark.parametrize(("asked", "end"), [(1, 1), ("2*stop", 4), (5, 5), (9, 5), ("inf", 5)])
def test_an_automaton_s_horizon_stops_where_all_runs_end(tmp_path, asked, end):
    model = load_model(tank(tmp_path, last="age <= 5"), horizon=asked)
    assert model.horizon == (0, end)
    assert ["ends every run by t = 5" in note for note in model.notes] == ([True] if asked in (9, "inf") else [])


def test_an_automaton_whose_runs_all_end_at_its_horizon_goes_no_further(tmp_path):
    path = tank(tmp_path, "time 5", last="age <= 5")
    model = load_model(path)
    assert printed(([mode.invariant for mode in model.modes.values()], model.runs_end)) == (
        ["age <= stop", None],
        (5, 5),
    )
    assert until(parse_model(model.to_toml()), 9) == load_model(path, horizon=9) == model
    earlier = certify(load_model(path, horizon=1))
    for own in (None, load_model(path, horizon=9)):
        assert outcome(resume(earlier, horizon=9, model=own)) == ((0, 5), ["proved"])


def test_a_spaceex_automaton_leaves_out_the_same_bounds_for_any_horizon(tmp_path):
    path = ramp(tmp_path, "x <= 2 & c <= 4", transition=LOOP)
    for asked, end in ((None, 4), (1, 1), ("inf", 4)):
        model = load_model(path, horizon=asked)
        assert printed((model.modes["on"].invariant, model.runs_end, model.horizon)) == ("x <= 2", (4, 4), (0, end))


@pytest.mark.parametrize("horizon", [1, 5, -1])
def test_an_ode_stays_plain_and_stops_where_its_invariant_ends_it(tmp_path, horizon):
    path = ramp(tmp_path, horizon=horizon)
    model = load_model(path)
    assert (model.version, model.runs_end, model.notes) == (1, (2, 2), ())
    converted = written(tmp_path / "ramp.toml", model.to_toml())
    for longer in (load_model(path, horizon=4), load_model(converted, horizon="inf"), until(model, 4)):
        assert (longer.horizon, longer.version) == ((0, 2), 1)
        assert longer.notes == ("a bound on a clock ends every run by t = 2, so the horizon goes no further.",)


def test_the_certificate_of_an_ode_keeps_the_end_of_its_runs(tmp_path):
    path = ramp(tmp_path, horizon=1)
    earlier = certify(path, tmp_path / "c.json", method="clrt")
    converted = written(tmp_path / "ramp.toml", earlier.model.to_toml())
    assert check_file([str(tmp_path / "c.json"), "--model", str(converted)]) == 0
    for own in (None, load_model(path, horizon=4)):
        later = resume(tmp_path / "c.json", horizon=4, model=own)
        assert outcome(later) == ((0, 2), ["proved"])
    assert outcome(resume(later, horizon=9)) == ((0, 2), ["proved"])
    without_key = {key: value for key, value in earlier.data["model"].items() if key != "runs_end"}
    older = check(earlier.data | {"model": without_key}, model=path)
    assert outcome(resume(older, horizon=4, model=path)) == ((0, 2), ["proved"])


def test_an_end_that_is_no_decimal(tmp_path):
    model = load_model(ramp(tmp_path, "3*c <= 1"))
    for same in (until(model, "1/3"), until(model, 1), load_model(ramp(tmp_path, "3*c <= 1"), horizon="1/3")):
        assert (same.to_dict()["horizon"], same.runs_end, same.modes) == (["0", "1/3"], (F(1, 3), F(1, 3)), {})


def test_an_ode_whose_runs_end_at_different_times(tmp_path):
    path = ramp(tmp_path, "c <= 3", horizon=1, start="0 <= c <= 1")
    model = load_model(path)
    assert (model.runs_end, until(model, 2).horizon) == ((2, 3), (0, 2))
    with pytest.raises(InputError, match="ends runs at t = 2 .*certify that file with --horizon"):
        until(model, 2.5)
    longer = load_model(path, horizon=2.5)
    assert printed((longer.modes["on"].invariant, longer.horizon, longer.runs_end)) == ("c <= 3", (0, 2.5), None)


def test_a_converted_file_cannot_be_edited_past_the_end_of_its_runs():
    with pytest.raises(InputError, match="ends runs at t = 2"):
        parse_model(f"horizon = 4\nruns_end = 2\n{DECAY}")
    with pytest.raises(InputError, match="runs_end: the interval .* is reversed"):
        parse_model(f"horizon = 1\nruns_end = [3, 2]\n{DECAY}")


WITHOUT_HORIZON = {
    "toml": lambda folder: written(folder / "m.toml", DECAY),
    "flowstar": lambda folder: written(
        folder / "m.model", "continuous reachability { state var x setting { } poly ode 1 { x' = -x } init { } }"
    ),
    "flowstar with modes": lambda folder: tank(folder, ""),
    "flowstar with time 0": lambda folder: tank(folder, "time 0"),
    "spaceex": lambda folder: ramp(folder, "c >= 0"),
    "spaceex with jumps": lambda folder: ramp(folder, "x <= 2", transition=LOOP),
}


@pytest.mark.parametrize("kind", WITHOUT_HORIZON)
def test_a_file_with_no_horizon(tmp_path, kind):
    path = WITHOUT_HORIZON[kind](tmp_path)
    with pytest.raises(InputError, match="or give --horizon"):
        load_model(path)
    for asked, text in ((5, "5"), ("2*pi", "2*pi"), ("inf", "inf"), (math.inf, "inf")):
        model = load_model(path, horizon=asked)
        assert (model.to_dict()["horizon"], model.notes) == (["0", text], ())
    for asked, cause in ((0, "must be later"), (-1, "reversed"), ("forever", "write inf"), ("soon", "unknown name")):
        with pytest.raises(InputError, match=f"horizon: .*{cause}"):
            load_model(path, horizon=asked)


def test_a_toml_file_keeps_its_start_and_its_own_windows(tmp_path):
    claims = """property = [{ name = "soon", eventually = "x < 0.1", during = [1, 2] },
        { name = "positive", always = "x > 0" }]"""
    path = written(tmp_path / "m.toml", f"horizon = [1, 2]\n{DECAY}{claims}")
    for model in (load_model(path, horizon="2*k"), until(load_model(path), 6)):
        assert [claim.during for claim in model.properties] == [(1, 2), (1, 6)]


@pytest.mark.parametrize(
    ("invariant", "end", "note"),
    [
        ("x <= 2", 5, r"in SpaceEx, time-horizon = 5 limits each stay .* may go on for longer.*--horizon"),
        ("x <= 2 & c <= 8", 8, r"in SpaceEx, time-horizon = 5 limits each stay .* Here a stay may be longer"),
        ("x <= 2 & c <= 4", 4, "$"),
    ],
)
def test_spaceex_s_horizon_is_for_each_stay(tmp_path, invariant, end, note):
    model = load_model(ramp(tmp_path, invariant, horizon=5, transition=LOOP))
    assert model.horizon == (0, end)
    assert re.match(note, " ".join(model.notes))
