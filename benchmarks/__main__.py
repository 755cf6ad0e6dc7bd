"""Print the benchmark tables as Markdown. Every figure comes from a checked certificate."""

from __future__ import annotations

import argparse
import json
import time
import timeit
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from math import inf
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import clrt_cert

from . import sbml as sbml_files
from .automata import automata_in, run_automaton
from .coq import other_models, proof_and_memory, smooth_models
from .folds import pieces_needed
from .heavy import HEAVY
from .hulls import hull_run
from .idle import compared
from .lasting import excess
from .measure import (
    HERE,
    REFERENCE,
    Run,
    chain,
    first_call,
    in_new_process,
    measure,
    rod,
    simulation_seconds,
    springs,
    whole_process,
    width_ratio,
)
from .neural import NEURAL_ODES, instances, neural_ode, row_of
from .notation import dense, engine, stepping

Rows = Iterator[list[Any]]
ARCH = {
    **{f"ROBE25, {number}": f"stiff/robertson_{number}" for number in (1, 2, 3)},
    "CVDP23": "safety/coupled_vdp_uncertain",
    **{f"LALO20, W = 0.{digits}": f"safety/laub_loomis_0{digits}" for digits in ("01", "05", "1")},
    "LOVO25": "hybrid/tangential",
    "SPRE22": "hybrid/rendezvous",
    "QUAD, of earlier years": "safety/quadrotor",
}


def volume(run: Run) -> str:
    return (
        f"{run.summary['mean_volume']:.2g}" if run.summary["complete"] else f"stops at t = {run.summary['time'][1]:g}"
    )


def columns(titles: str) -> list[str]:
    return titles.split(" | ")


def paper(options: argparse.Namespace) -> Rows:
    """Mean volume of a segment at the reference step"""
    ours = "`clrt` | target | `polynomial` | target | `--metric eigen` | `clrt` s | `polynomial` MB"
    yield columns(f"model | floor | paper: CLRT | paper: CAPD | {ours}")
    for name, known in REFERENCE["paper"].items():
        clrt = measure(name, options.repeat, step=known["step"])
        polynomial = measure(name, step=known["step"], method="polynomial")
        eigen = measure(name, step=known["step"], metric="eigen", max_pieces=1)
        row = [name, known["floor"], known["published_clrt"], known["published_capd"]]
        row += [volume(clrt), known["target_clrt"], volume(polynomial), known["target_polynomial"], volume(eigen)]
        yield [*row, f"{clrt.seconds:.2f}", f"{polynomial.megabytes:.1f}"]


def box(options: argparse.Namespace) -> Rows:
    """Width ratio at the end time"""
    yield columns("model | clrt-cert | Flow* tightest | Flow* fastest | CAPD tightest")
    for name, known in REFERENCE["box"].items():
        peers = [(known["flowstar"], "tightest"), (known["flowstar"], "fastest"), (known["capd"], "tightest")]
        ratios = [f"{peer[kind]['width_ratio']:.3f}" if peer else "fails" for peer, kind in peers]
        yield [name, f"{width_ratio(measure(f'box/{name}').summary, known['sampled']):.3f}", *ratios]


def hull(options: argparse.Namespace) -> Rows:
    """The worst width ratio over time, and the time of a call"""
    yield columns("model | worst ratio over time | first call ms | warm call ms | whole horizon s")
    for name in (*(f"box/{name}" for name in REFERENCE["box"]), "safety/swing", "safety/epidemic"):
        run = in_new_process(hull_run, name)
        yield [name, f"{run.ratio:.3f}", f"{1e3 * run.first:.0f}", f"{1e3 * run.warm:.0f}", f"{run.window:.2f}"]


def speed(options: argparse.Namespace) -> Rows:
    """Seconds and megabytes on the box problems, on one core"""
    ours = "generate s | check s | first call s | process s | memory MB | certificate MB"
    yield columns(f"model | {ours} | `solve_ivp` s | Flow* s | CAPD s | ours / Flow*")
    peers, shares = json.loads(options.peers.read_text())["box"], []
    for name in REFERENCE["box"]:
        model, flowstar, capd = clrt_cert.load_model(f"box/{name}"), peers[name]["flowstar"], peers[name]["capd"]
        run = measure(model, options.repeat)
        (process,) = whole_process(["clrt-cert", "certify", f"box/{name}", "--jobs", "1"], repeat=options.repeat)
        shares += [run.seconds / flowstar["seconds"]] if flowstar else []
        row = [name, *(f"{s:.2f}" for s in (run.generate, run.check, first_call(model, options.repeat), process))]
        row += [f"{run.memory:.0f}", f"{run.megabytes:.2f}", f"{simulation_seconds(model):.3f}"]
        row += [peer["seconds"] if peer else "fails" for peer in (flowstar, capd)]
        yield [*row, f"{shares[-1]:.2f}" if flowstar else ""]
    yield ["geometric mean", *[""] * 9, f"**{geometric_mean(shares):.2f}**"]


def safety(options: argparse.Namespace) -> Rows:
    """Verdicts by the method `polynomial`, on two cores"""
    yield ["model", "verdicts", "least margin", "pieces", "seconds, check included"]
    for name in (name for name in clrt_cert.bundled_models() if name.startswith("safety/")):
        if name in ARCH.values():
            continue
        run = measure(name, jobs=2)
        margins, verdicts = run.summary["margins"].values(), ", ".join(sorted(set(run.summary["properties"].values())))
        yield [
            name[7:],
            verdicts,
            f"{min(margins):.2g}" if margins else "",
            len(run.summary["pieces"]),
            f"{run.seconds:.1f}",
        ]


def startup(options: argparse.Namespace) -> Rows:
    """Seconds for the whole process"""
    yield ["command", "seconds"]
    commands = [
        ["clrt-cert", "--help"],
        ["clrt-cert", "certify", "brusselator"],
        ["clrt-check", "brusselator.cert.json"],
        ["clrt-cert", "certify", "safety/vanderpol"],
        ["clrt-cert", "hull", "vanderpol.cert.json"],
        ["clrt-cert", "plot", "vanderpol.cert.json"],
        ["clrt-cert", "plot", "vanderpol.cert.json", "--phase", "x", "y"],
    ]
    for command, seconds in zip(commands, whole_process(*commands, repeat=options.repeat), strict=True):
        yield [f"`{' '.join(command)}`", f"{seconds:.2f}"]


def long(options: argparse.Namespace) -> Rows:
    """Long horizons and wide sets"""
    yield columns("model | width ratio | pieces | legs | s on two cores | s on one | memory MB | certificate MB")
    for name, known in REFERENCE["long"].items():
        two, one = (measure(f"long/{name}", options.repeat, jobs=jobs) for jobs in (2, 1))
        row = [name, f"{width_ratio(two.summary, known['sampled']):.3f}", len(two.summary["pieces"])]
        row += [two.summary["legs"], f"{two.seconds:.1f}", f"{one.seconds:.1f}"]
        yield [*row, f"{one.memory:.0f}", f"{two.megabytes:.1f}"]


def inputs(options: argparse.Namespace) -> Rows:
    """Inputs that vary in time, on one core"""
    ours = "width ratio | target | Flow* tightest | `clrt` | seconds | certificate MB"
    yield columns(f"model | {ours} | Flow* s | ours / Flow*")
    peers, shares = json.loads(options.peers.read_text())["inputs"], []
    for name, known in REFERENCE["inputs"].items():
        run, flowstar = measure(f"inputs/{name}", options.repeat), peers[name]["flowstar"]["seconds"]
        ellipsoid = measure(f"inputs/{name}", method="clrt", max_pieces=1).summary
        shares.append(run.seconds / flowstar)
        row = [name, f"{width_ratio(run.summary, known['sampled']):.3f}", known["target"]]
        row += [f"{known['flowstar']['width_ratio']:.3f}"]
        row += [f"{width_ratio(ellipsoid, known['sampled']):.2f}" if ellipsoid["complete"] else "stops"]
        yield [*row, f"{run.seconds:.2f}", f"{run.megabytes:.2f}", flowstar, f"{shares[-1]:.2f}"]
    yield ["geometric mean", *[""] * 7, f"**{geometric_mean(shares):.2f}**"]


def kinks(options: argparse.Namespace) -> Rows:
    """abs, min, max and roots"""
    yield columns("model | width ratio | target | verdicts | pieces | s on two cores | s on one")
    for name, known in REFERENCE["kinks"].items():
        two, one = (measure(f"kinks/{name}", options.repeat, jobs=jobs) for jobs in (2, 1))
        row = [name, f"{width_ratio(two.summary, known['sampled']):.3f}", known["target"]]
        row += [", ".join(sorted(set(two.summary["properties"].values()))), len(two.summary["pieces"])]
        yield [*row, f"{two.seconds:.1f}", f"{one.seconds:.1f}"]


def hybrid(options: argparse.Namespace) -> Rows:
    """Modes and jumps, on two cores, beside the recorded runs of Flow* 2.1"""
    ours = "width ratio | target | verdicts | stages | seconds | memory MB"
    yield columns(f"model | {ours} | Flow* ratio | Flow* s | ours / Flow*")
    shares = []
    for name, known in REFERENCE["hybrid"].items():
        run, flowstar = measure(f"hybrid/{name}", options.repeat, jobs=2), known["flowstar"]
        row = [name, f"{max(1, width_ratio(run.summary, known['sampled'], 1e-5)):.3f}", known["target"] or ""]
        row += [", ".join(sorted(set(run.summary["properties"].values()))), run.summary["stages"]]
        row += [f"{run.seconds:.1f}", f"{run.memory:.0f}"]
        if flowstar:
            shares.append(run.seconds / flowstar["seconds"])
            yield [*row, flowstar["width_ratio"] or "", flowstar["seconds"], f"{shares[-1]:.2f}"]
        else:
            yield [*row, "fails", "", ""]
    yield ["geometric mean", *[""] * 8, f"**{geometric_mean(shares):.2f}**"]


def everyday(options: argparse.Namespace) -> Rows:
    """Design problems by default settings, on two cores and with a time limit of 60 s. Each is run once"""
    yield columns("group | model | verdicts | method | pieces | seconds | certificate MB | memory MB")
    for group, names in json.loads((HERE / "everyday/groups.json").read_text()).items():
        times = []
        for name in names:
            path = HERE / f"everyday/{name}.toml"
            run = measure(str(path) if path.exists() else f"everyday/{name}", method=None, jobs=2, timeout=60)
            verdicts = list(run.summary["properties"].values())
            times.append(run.seconds if run.summary["complete"] and "unknown" not in verdicts else inf)
            method = "zonotope" if "zonotope" in run.summary["modules"] else "polynomial"
            row = [group, name, ", ".join(verdicts), method, len(run.summary["pieces"])]
            yield [*row, f"{run.seconds:.1f}", f"{run.megabytes:.1f}", f"{run.memory:.0f}"]
        decided = f"**{sum(seconds < inf for seconds in times)} of {len(times)} decided**"
        yield [group, "", decided, "", "", f"**median {median(times):.1f}**", "", ""]


def language(options: argparse.Namespace) -> Rows:
    """Models in notation, on two cores: by default settings, and with --tolerance 0.01. Each is run once"""
    yield columns("model | verdicts | seconds | width ratio | target | seconds with the tolerance")
    for name, known in json.loads((HERE / "language/expected.json").read_text()).items():
        path = str(HERE / f"language/{name}.toml")
        plain = measure(path, method=None, jobs=2)
        tight = measure(path, method=None, jobs=2, tolerance=0.01)
        ratio = f"{width_ratio(tight.summary, known['sampled'], accuracy=1e-6):.3f}" if known["target"] else ""
        row = [name, ", ".join(plain.summary["properties"].values()), f"{plain.seconds:.1f}"]
        yield [*row, ratio, known["target"] or "", f"{tight.seconds:.1f}"]


def notation(options: argparse.Namespace) -> Rows:
    """What large tables, matrices and numbers of steps cost, by default settings"""
    yield columns("model | load s | generate and check s")
    makers = {f"a table of {points} points": partial(engine, points, 1) for points in (5, 50)}
    makers |= {f"a table of {points} by {points}": partial(engine, points, 2) for points in (5, 20)}
    makers |= {"a dense plant of 100 states": partial(dense, 100), "500 steps of 4 states": partial(stepping, 500)}
    for name, make in makers.items():
        load = min(timeit.repeat(make, "gc.enable()", number=1, repeat=options.repeat))
        yield [name, f"{load:.2f}", f"{measure(make(), options.repeat, method=None, jobs=2).seconds:.1f}"]


def neural(options: argparse.Namespace) -> Rows:
    """Networks, by default settings on two cores. ARCH-COMP's instances need --networks. Each is run once"""
    yield columns("model | network | verdicts | pieces | seconds | certificate MB | memory MB")
    times = []
    for name, run, known in instances(options.networks) if options.networks else []:
        times += [run.seconds] * (known["seconds"] <= 60)
        yield row_of(name, run, known)
    if times:
        yield [
            f"geometric mean of the {len(times)} with a minute",
            *[""] * 3,
            f"**{geometric_mean(times):.1f}**",
            "",
            "",
        ]
    for states, widths, damping, gain in NEURAL_ODES:
        run = measure(neural_ode(states, widths, damping, gain), method=None, jobs=2, timeout=60)
        yield row_of(f"neural ODE, damping {damping}", run, {})


def coq(options: argparse.Namespace) -> Rows:
    """Theorems for Coq, from certificates by default settings, on one core. Each is run once"""
    yield columns("model | theorems | cells | widening | search s | check s | memory MB")
    for names in (smooth_models(), other_models(options.networks)):
        times = []
        for name in names:
            proof, memory = in_new_process(proof_and_memory, name)
            times.append(proof.seconds.get("check", inf))
            figures = [f"{proof.widening:.1%}", *(f"{seconds:.0f}" for seconds in proof.seconds.values())]
            row = [len(proof.theorems), proof.cells, *figures] if proof.accepted else [proof.failure, *[""] * 4]
            yield [Path(name).stem if name.endswith(".toml") else name, *row, f"{memory:.0f}"]
        yield ["median", *[""] * 4, f"**{median(times):.0f}**", ""]


def idle(options: argparse.Namespace) -> Rows:
    """Each plain model with a timed jump that changes nothing, beside the model itself"""
    yield ["model", "width / plain", "seconds", "plain seconds"]
    for name in clrt_cert.bundled_models():
        model = clrt_cert.load_model(name)
        if not model.is_staged and not name.startswith("everyday/"):
            found = compared(model, options.repeat)
            width = f"{found.width_ratio:.3f}" if found.with_jump.summary["complete"] else volume(found.with_jump)
            yield [name, width, f"{found.with_jump.seconds:.1f}", f"{found.plain.seconds:.1f}"]


def forever(options: argparse.Namespace) -> Rows:
    """Proofs for all time, on one core"""
    yield columns("model | verdicts | least margin | span | stages | excess | seconds | certificate MB")
    for name in (name for name in clrt_cert.bundled_models() if name.startswith("forever/")):
        run = measure(name, options.repeat)
        summary = run.summary
        row = [name.removeprefix("forever/"), ", ".join(sorted(set(summary["properties"].values())))]
        row += [f"{min(summary['margins'].values()):.2g}", f"{summary['time'][1]:.3g}", summary["stages"]]
        yield [*row, f"{excess(clrt_cert.load_model(name), summary):.1%}", f"{run.seconds:.1f}", f"{run.megabytes:.2f}"]


def stiff(options: argparse.Namespace) -> Rows:
    """Stiff models, on one core"""
    yield columns("model | width ratio | target | verdicts | segments | seconds | memory MB | certificate MB")
    for name, known in REFERENCE["stiff"].items():
        if f"stiff/{name}" in ARCH.values():
            continue
        run = measure(f"stiff/{name}", options.repeat)
        row = [name, f"{max(1, width_ratio(run.summary, known['sampled'], 1e-5)):.3f}", known["target"]]
        row += [", ".join(sorted(set(run.summary["properties"].values()))), run.summary["segments"]]
        yield [*row, f"{run.seconds:.1f}", f"{run.memory:.0f}", f"{run.megabytes:.2f}"]


def sbml(options: argparse.Namespace) -> Rows:
    """The semantic cases of the SBML Test Suite that are in the folder --sbml-suite, by default settings"""
    yield columns("outcome | cases | seconds in all | the first ten")
    if options.sbml_suite:
        results = list(sbml_files.in_two_processes(sbml_files.run_case, sbml_files.cases_in(options.sbml_suite)))
        for outcome, count in Counter(result.outcome for result in results).most_common():
            own = [result for result in results if result.outcome == outcome]
            yield [outcome, count, f"{sum(one.seconds for one in own):.0f}", " ".join(one.name for one in own[:10])]


def biomodels(options: argparse.Namespace) -> Rows:
    """Twenty curated entries from the folder --biomodels, each with three parameters varied by 5%"""
    yield columns("entry | outcome | seconds | about it")
    if options.biomodels:
        for result in sbml_files.in_two_processes(sbml_files.run_entry, sbml_files.entries_in(options.biomodels)):
            yield [result.name, result.outcome, f"{result.seconds:.1f}", result.cause]


def automata(options: argparse.Namespace) -> Rows:
    """The hybrid automata below the folder --automata, by default settings"""
    yield columns("file | outcome | seconds | properties decided | first note")
    if options.automata:
        for result in sbml_files.in_two_processes(run_automaton, automata_in(options.automata)):
            decided = f"{sum(verdict != 'unknown' for verdict in result.verdicts)} of {len(result.verdicts)}"
            yield [result.path.name, result.outcome, f"{result.seconds:.1f}", decided, result.cause[:120]]


def arch(options: argparse.Namespace) -> Rows:
    """The nonlinear instances of ARCH-COMP, on one core"""
    yield columns("instance | model | verdict | least margin | seconds | certificate MB")
    for instance, name in ARCH.items():
        run = measure(name, options.repeat)
        margins = run.summary["margins"].values()
        verdict = ", ".join(sorted(set(run.summary["properties"].values()))) or "a complete tube"
        row = [instance, name, verdict if run.summary["complete"] else volume(run)]
        yield [*row, f"{min(margins):.2g}" if margins else "", f"{run.seconds:.1f}", f"{run.megabytes:.2f}"]


def size(options: argparse.Namespace) -> Rows:
    """Large models, on one core"""
    yield columns("model | states | segments | generate s | check s | memory MB | certificate MB")
    for make in (rod, springs):
        for states in (50, 100, 200, 400, 600):
            run = measure(make(states))
            done = f"{run.generate:.1f}" if run.summary["complete"] else volume(run)
            row = [make.__name__, states, run.summary["segments"], done, f"{run.check:.1f}"]
            yield [*row, f"{run.memory:.0f}", f"{run.megabytes:.1f}"]


def folds(options: argparse.Namespace) -> Rows:
    """The polynomials that the true set needs, at multiples of the horizon; for the models that need more than one"""
    multiples = (1, 2, 3, 10)
    yield ["model", *(f"{multiple} ×" for multiple in multiples)]
    for name in REFERENCE["box"]:
        model = clrt_cert.load_model(f"box/{name}")
        found = [pieces_needed(model, float(multiple * model.horizon[1])) for multiple in multiples]
        if any(count > 1 for count, _ in found):
            yield [name, *(count if is_resolved else f"≥ {count}" for count, is_resolved in found)]


def horizon(options: argparse.Namespace) -> Rows:
    """From the model's horizon to ten times that, with at most half a minute of search"""
    yield ["model", "seconds", "growth", "certificate MB", "memory MB"]
    for name in ("brusselator", *(f"box/{name}" for name in REFERENCE["box"])):
        model = clrt_cert.load_model(name)
        a, b = (
            measure(m, options.repeat, timeout=30)
            for m in (model, replace(model, horizon=(model.horizon[0], 10 * model.horizon[1])))
        )
        growth = f"{b.seconds / a.seconds:.1f}" if b.summary["complete"] else volume(b)
        yield [
            name,
            f"{a.seconds:.2f} → {b.seconds:.2f}",
            growth,
            f"{a.megabytes:.2f} → {b.megabytes:.2f}",
            f"{a.memory:.0f} → {b.memory:.0f}",
        ]


def dimension(options: argparse.Namespace) -> Rows:
    """A ring of n coupled nonlinear states"""
    yield ["n", "generate s", "check s", "certificate MB", "memory MB"]
    for size in (5, 10, 20, 30, 50):
        run = measure(chain(size))
        done = f"{run.generate:.2f}" if run.summary["complete"] else volume(run)
        yield [size, done, f"{run.check:.2f}", f"{run.megabytes:.2f}", f"{run.memory:.0f}"]


def work(options: argparse.Namespace) -> Rows:
    """The checker's estimate of its work, beside the seconds that it takes"""
    yield ["certificate", "estimate", "seconds", "seconds / estimate"]
    honest = {name: clrt_cert.certify(name).data for name in ("brusselator", "box/dubins_long", "box/laub_loomis_01")}
    heavy = {name: kind.make(kind.count) for name, kind in HEAVY.items()}
    for name, data in (honest | heavy).items():
        started = time.perf_counter()
        estimate = clrt_cert.check(data).theorem.work
        seconds = time.perf_counter() - started
        yield [name, f"{estimate:.2f}", f"{seconds:.2f}", f"{seconds / estimate:.2f}"]


TABLES: dict[str, Callable[[argparse.Namespace], Rows]] = {
    table.__name__: table
    for table in (
        *(box, hull, speed, paper, safety, long, inputs, kinks, hybrid, everyday, idle, forever, stiff, arch),
        *(language, neural, coq, sbml, biomodels, automata, notation, horizon, folds, startup, dimension, size, work),
    )
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(TABLES)} (default: all)")
    parser.add_argument("--repeat", type=int, default=3, help="report the fastest of this many runs (3)")
    parser.add_argument("--peers", type=Path, default=HERE / "peers.json", help="the peers' times on this machine")
    parser.add_argument("--networks", type=Path, metavar="FOLDER", help="with ARCH-COMP's neural control instances")
    parser.add_argument("--sbml-suite", type=Path, metavar="FOLDER", help="cases/semantic of the SBML Test Suite")
    parser.add_argument("--biomodels", type=Path, metavar="FOLDER", help="with a folder for each entry of BioModels")
    parser.add_argument("--automata", type=Path, metavar="FOLDER", help="with files for Flow*, HyPro and SpaceEx")
    options = parser.parse_args()
    if set(options.tables) - set(TABLES) or options.repeat < 1:
        parser.error(f"the tables are {', '.join(TABLES)}, and --repeat is at least 1")
    for name in options.tables or TABLES:
        print(f"\n{name}: {TABLES[name].__doc__}\n")
        for number, row in enumerate(TABLES[name](options)):
            print(f"| {' | '.join(map(str, row))} |" + f"\n{'|---' * len(row)}|" * (number == 0), flush=True)


if __name__ == "__main__":
    main()
