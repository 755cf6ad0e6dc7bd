"""The second opinions of z3 and dReal on bloating queries, and the export of those as SMT-LIB 2."""

from dataclasses import replace

import pytest
import z3
from samples import CERTIFICATES, segments

import clrt_cert
from clrt_cert import InputError, audit, certify, make_model
from clrt_cert.cli.arguments import main
from clrt_cert.model.compiling import compile_field
from clrt_cert.smt.query import queries_of
from clrt_cert.smt.solvers import Solver


@pytest.fixture(params=["z3", "dreal"])
def solver(request):
    if request.param == "dreal":
        pytest.importorskip("dreal", reason="the real dReal does not load here", exc_type=ImportError)
    return request.param


@pytest.fixture(scope="module")
def tube():
    return certify(
        make_model({"x": "y", "y": "-x - 0.1*y^2"}, {"x": [0.99, 1.01], "y": [-0.01, 0.01]}, 0.06),
        method="clrt",
        step=0.02,
    )


def test_certify_records_the_verdict_beside_the_witness(solver, tube):
    found = certify(tube.model, solver=solver, step=0.02, solver_timeout=60)
    for witness in (segment["witness"] for segment in segments(found.data)):
        assert witness["tree"] and witness["solver"]["name"] == solver and witness["solver"]["verdict"] == "unsat"
        assert witness["solver"]["version"][0].isdigit()
        assert (witness["solver"]["precision"] is None) == (solver == "z3")
    segments(found.data)[0]["Delta"] *= 0.9
    with pytest.raises(clrt_cert.Rejected, match="'tube'"):  # the recorded verdict counts for nothing
        clrt_cert.check(found.data)


def test_audit_confirms_true_queries_and_no_false_one(solver, tube):
    assert audit(tube, solver, 60).counts == {"unsat": 3, "sat": 0, "delta-sat": 0, "unknown": 0}
    _, query = next(queries_of(tube.rows))
    ask = Solver(compile_field(tube.model), solver, 60)
    answer = ask(replace(query, radius=(query.inner + query.radius) / 2))
    ask.close()
    assert answer["verdict"] == {"z3": "sat", "dreal": "delta-sat"}[solver]


def test_a_timeout_is_not_a_confirmation(solver, tmp_path, capsys):
    certify("polynomial12", tmp_path / "c.json", step=0.01)
    assert main(["audit", str(tmp_path / "c.json"), "--solver", solver, "--timeout", "1e-4", "--every", "25"]) == 3
    assert "2 unknown" in capsys.readouterr().out


def test_dreal_on_the_papers_transcendental_model():
    pytest.importorskip("dreal", reason="the real dReal does not load here", exc_type=ImportError)
    found = certify("dubins", solver="dreal")
    assert found.complete and {s["witness"]["solver"]["verdict"] for s in segments(found.data)} == {"unsat"}


def test_z3_refuses_what_it_cannot_decide():
    with pytest.raises(InputError, match="polynomial and rational"):
        audit(clrt_cert.load(CERTIFICATES["dubins_eigen"]), "z3")
    with pytest.raises(InputError, match="--method clrt"):
        audit(clrt_cert.load(CERTIFICATES["vanderpol_verdicts"]), "z3")


def test_a_missing_dreal_is_explained(tube):
    try:
        import dreal  # noqa: F401
    except ImportError:
        with pytest.raises(InputError, match="dreal cannot be loaded.*(extra|IBEX)"):
            audit(tube, "dreal")
    else:
        pytest.skip("dReal loads here")


def test_smt2_is_exact_and_standard():
    named = make_model({"x": "0.1 - x/(1 + t)"}, {"x": [1, 1.1]}, 0.04, name="a\n(assert false)")
    text = certify(named, method="clrt", step=0.02).export("smt2")
    assert "(/ 1.0 10.0)" in text and "\n(assert false)" not in text
    assert z3.Z3_eval_smtlib2_string(z3.main_ctx().ref(), text).split() == ["unsat", "unsat"]
    loosened = text.replace("1.0))\n(check-sat)", "0.5))\n(check-sat)")
    assert z3.Z3_eval_smtlib2_string(z3.main_ctx().ref(), "(reset)" + loosened).split() == ["sat", "sat"]
