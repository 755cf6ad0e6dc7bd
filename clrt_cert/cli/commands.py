"""This is what each command does and prints. A command takes the parsed options, and returns the exit status."""

from __future__ import annotations

import json
import os
import re
import signal
import sys
import traceback
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import clrt_cert
from clrt_cert.errors import InputError, NoTubeError
from clrt_cert.files import MODEL, VIEW, require_writable, write_file
from clrt_cert.model.settings import Settings
from clrt_checker.cli import Status, complain, discard, exit_status, refusal
from clrt_checker.errors import CannotCheck, Rejected

from .printing import Unwritable, put, refuse, say
from .progress import progress_bar, range_progress

if TYPE_CHECKING:
    from clrt_cert.model.model import Model
    from clrt_cert.ranges.search import SafeRange
    from clrt_cert.results.tube import Tube

MOST_POINTS = 1_000_000  # for `hull --points`
MOST_LISTED = 20  # segments that a solver has not confirmed
LARGE_CERTIFICATE = 1 << 20  # bytes; checking one of this size repays the start of a process for each core
BY_SIGNAL = 128  # a shell reports a process that a signal has ended as this plus the signal's number
BROKEN_PIPE = BY_SIGNAL + 13
BY_GRAVITY = (Status.REJECTED, Status.BAD_INPUT, Status.NOT_CHECKED, Status.VIOLATED, Status.OPEN, Status.PROVED)


def run(options: Namespace) -> int:
    """This carries out the command, and still returns an exit status if standard output cannot be written."""
    try:
        return carried_out(options)
    except Unwritable as error:
        discard(sys.stdout)
        if isinstance(error.__cause__, BrokenPipeError):  # the reader, such as head, has seen enough
            return BROKEN_PIPE
        complain(f"standard output could not be written ({error}); any file was written before that")
        return Status.NOT_CHECKED.value


def carried_out(options: Namespace) -> int:
    """This carries out the command, and turns each kind of failure into its message and exit status."""
    try:
        return COMMANDS[options.command](options)
    except Unwritable:
        raise
    except KeyboardInterrupt:
        say("interrupted; nothing was written", error=True)
        return Status.INTERRUPTED.value
    except (Rejected, CannotCheck) as error:
        return refuse(options, error, exit_status(refusal(error)))
    except NoTubeError as error:
        return refuse(options, Rejected("exists", str(error)), Status.OPEN.value, str(error))
    except (InputError, OSError) as error:
        return refuse(options, Rejected("input", str(error)), Status.BAD_INPUT.value)
    except Exception as error:  # left to Python, it would give the status of a rejection
        traceback.print_exc()
        return refuse(options, CannotCheck(f"{type(error).__name__}: {error}"), Status.NOT_CHECKED.value)


def opened(options: Namespace) -> Tube:
    """The result is the certificate that the options name, once the checker has accepted it."""
    return clrt_cert.check(options.certificate, jobs=jobs_to_check(options.certificate), max_work=options.max_work)


def jobs_to_check(certificate: str) -> int:
    """The result is the number of processes that are worth starting for that file."""
    path = Path(certificate)
    return cores() if path.is_file() and path.stat().st_size > LARGE_CERTIFICATE else 1


def cores() -> int:
    """The result is the number of processor cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def destination(given: str | None, source: str, suffix: str) -> str:
    """The result is the file to write: by default in the current folder, named after the source.

    It may not be the source.
    """
    path = given or re.sub(r"(\.cert)?\.(json(\.gz)?|toml|model|xml|cfg|sbml)$", "", Path(source).name) + suffix
    if Path(path).exists() and Path(source).exists() and Path(path).samefile(source):
        raise InputError(f"{path}: the output would overwrite the input; choose another name with -o")
    return path


@contextmanager
def tidy_when_terminated() -> Iterator[None]:
    """SIGTERM unwinds the stack, so that neither a draft file nor a worker is left behind."""
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(BY_SIGNAL + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def certify(options: Namespace) -> int:
    """This command computes a tube for a model, checks its certificate and writes it."""
    model, settings = model_and_settings(options)
    assert model is not None
    output = destination(options.output, options.model, ".cert.json")
    with tidy_when_terminated(), progress_bar() as watcher:
        tube = clrt_cert.certify(model, output, watcher=watcher, **settings)
    return announce(tube, options)


def resume(options: Namespace) -> int:
    """This command goes on with a certificate, or extends it to a later horizon."""
    model, settings = model_and_settings(options)
    output = options.output or options.certificate
    settings |= {"horizon": options.horizon, "model": model, "max_work": options.max_work}
    with tidy_when_terminated(), progress_bar() as watcher:
        tube = clrt_cert.resume(options.certificate, output, watcher=watcher, **settings)
    return announce(tube, options)


def named_model(options: Namespace) -> Model:
    """The result is the model that the command line names, with what its options add."""
    ranges: dict[str, str] = {}
    for given in options.vary:
        name, _, ranges_over = (part.strip() for part in given.partition("="))
        if name in ranges:
            raise InputError(f"--vary {name}: this is given twice; keep one")
        ranges[name] = ranges_over
    return clrt_cert.load_model(
        options.model, options.config, horizon=options.horizon, vary=ranges, always=options.always
    )


def model_and_settings(options: Namespace) -> tuple[Model | None, dict[str, Any]]:
    """The result is the model, if one is named, and the keyword arguments for `certify` or `resume`."""
    from clrt_cert.driver.time_limit import read_in_time

    settings = {field.name: getattr(options, field.name) for field in fields(Settings)}
    model = None
    if options.model is not None:
        model, settings = read_in_time(partial(named_model, options), settings)
    elif options.vary or options.always:
        raise InputError("--vary and --always go with --model; name the model too")
    jobs = options.jobs or (model.settings.jobs if model else None) or cores()
    return model, settings | {"jobs": jobs, "scheduler": options.scheduler}


def announce(tube: Tube, options: Namespace) -> int:
    """This prints the result of `certify` or `resume` with its advice, and returns the tube's exit status."""
    if options.json:
        say(json.dumps(tube.summary | {"seconds": tube.seconds, "notes": tube.notes}))
    else:
        say(*summary(tube))
    notes = list(tube.notes)
    if not tube.complete:  # then the first note says where it stopped
        notes[0] += f" The tube up to there is certified in {tube.path}."
    for note in notes:
        say(note, error=True)
    return tube.exit_status


def summary(tube: Tube) -> list[str]:
    """These lines tell a user what `certify` or `resume` has proved, and where it was written."""
    from clrt_cert.results.result import span_of
    from clrt_checker.api import wording

    theorem = tube.theorem
    statement = tube.statement
    span = "for all time" if tube.forever else f"from {span_of(tube)}"
    size = f"{len(theorem.counted)} segments"
    if (stages := tube.summary.get("stages", 1)) > 1:
        size += f" in {stages} stages"
    elif (pieces := len(tube.summary["pieces"])) > 1:
        size += f" in {pieces} pieces"
    headline = f"{theorem.model.name}: certified {span}, {size}{statement.caveat()}."

    if tube.forever:
        when = f"From t = {wording.end_of(theorem)} on,"
    elif theorem.is_past_horizon:
        when = f"At t = {wording.end_of(theorem)},"
    else:
        when = "At the end,"
    bounds = statement.final_bounds()
    if bounds:
        headline += f" {when}{statement.about_the_end()}"
    seconds = f"generated in {tube.seconds['generate']:.2f} s, checked in {tube.seconds['check']:.2f} s"
    return [headline, *bounds, *statement.endings(), *statement.verdicts(), f"Wrote {tube.path} ({seconds})."]


def check(options: Namespace) -> int:
    """This command checks each certificate, and prints what it proves. The status is the gravest of theirs."""
    if options.model is None and (options.config or options.horizon or options.vary or options.always):
        raise InputError("--vary, --always, --config and --horizon go with --model; name the model too")
    model = options.model and named_model(options)
    statuses = []
    for path in options.certificates:
        try:
            tube = clrt_cert.check(path, model, options.jobs or jobs_to_check(path), options.max_work)
            result, lines = tube.summary, [*tube.statement.sentences(), *(f"Note: {one}" for one in tube.model.notes)]
        except (Rejected, CannotCheck) as error:
            result = refusal(error)
            lines = [
                f"{'Rejected' if exit_status(result) == Status.REJECTED else 'Not checked'}: "
                f"{result['error']['message']}"
            ]
        statuses.append(exit_status(result))
        if options.json:
            say(json.dumps(result | {"certificate": path}))
        else:
            heading = [f"{path}:"] if len(options.certificates) > 1 else []
            say(*heading, *lines, error=statuses[-1] in (Status.BAD_INPUT, Status.NOT_CHECKED))
    return min(statuses, key=BY_GRAVITY.index)


def safe_range(options: Namespace) -> int:
    """This command finds the safe values of one or two parameters, and writes their certificates and a picture."""
    from clrt_cert.ranges.picture import picture
    from clrt_cert.results.views.plot import figure_bytes

    model = named_model(options)
    folder = Path(destination(options.output, options.model, ".safe-range"))
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file; name a folder with -o")
    with tidy_when_terminated(), range_progress() as found:
        result = clrt_cert.safe_range(
            model, options.of, folder, timeout=options.timeout, jobs=options.jobs or cores(), found=found
        )
    folder.mkdir(parents=True, exist_ok=True)
    write_file(drawing := folder / "safe-range.png", figure_bytes(picture(result), "png"), VIEW)
    if options.json:
        say(json.dumps(asdict(result) | {"proved_share": result.proved_share, "picture": str(drawing)}))
    else:
        say(*about_safe_range(result), f"Wrote the certificates and {drawing.name} to {folder}.")
    return 0


def about_safe_range(result: SafeRange) -> Iterator[str]:
    """These lines list the boxes and the points. Along one parameter, boxes that touch are joined."""

    def in_words(box: dict[str, list[float]]) -> str:
        return ", ".join(f"{name} in [{low:.10g}, {high:.10g}]" for name, (low, high) in box.items())

    boxes: list[dict[str, list[float]]] = []
    for box in sorted(result.proved, key=lambda box: list(box.values())):
        (name, (low, high)), *others = box.items()
        if boxes and not others and boxes[-1][name][1] == low:
            box = {name: [boxes.pop()[name][0], high]}
        boxes.append(box)
    yield f"{result.name}: every property is proved for {result.proved_share:.0%} of {in_words(result.ranges)}."
    yield from (f"    proved for {in_words(box)}" for box in boxes)
    for point in sorted(result.violated, key=lambda point: list(point.values())):
        yield "    violated at " + ", ".join(f"{name} = {value:.10g}" for name, value in point.items())


def new(options: Namespace) -> int:
    """This command writes a commented model to start from, or one that builds on another file."""
    if options.model is None and options.horizon:
        raise InputError("--horizon goes with --from; name the model too")
    path = destination(options.file, options.model, ".toml") if options.model else options.file or "model.toml"
    if Path(path).exists():
        raise InputError(f"{path} exists already; choose another name")
    if options.model:
        from .starter import starter_for

        content = starter_for(options.model, Path(path), options.horizon).encode()
    else:
        content = Path(__file__).with_name("starter.toml").read_bytes()
    write_file(path, content, MODEL)
    say(f"Wrote {path}. Edit it, then run: clrt-cert certify {path}")
    return 0


def models(_: Namespace) -> int:
    """This command lists the bundled models."""
    for name, path in clrt_cert.bundled_models().items():
        try:
            model = clrt_cert.load_model(path)
        except InputError as error:  # it has a network, and onnx is not installed
            say(f"{name:30} {str(error).removeprefix(f'{path}: ')}")
            continue
        method = model.settings.method or ("zonotope" if model.needs_zonotopes else "polynomial")
        say(f"{name:30} {len(model.own_variables):3} variables  {method:10}  {model.name}")
    return 0


def convert(options: Namespace) -> int:
    """This command writes a model of any format as TOML."""
    text = named_model(options).to_toml()
    if options.output:
        write_file(destination(options.output, options.model, ""), text.encode(), MODEL, options.force)
        say(f"Wrote {options.output}.")
    else:
        put(text)
    return 0


def hull(options: Namespace) -> int:
    """This command prints sharp bounds, at instants or over a window."""
    from clrt_cert.results.queries import EXTREME_TOLERANCE, TOLERANCE, Request
    from clrt_cert.results.views.hull import at_instants, over_window

    if options.at and (options.during or options.points):
        raise InputError("--at names the instants itself; leave out --during and --points")
    if options.points is not None and not 2 <= options.points <= MOST_POINTS:
        raise InputError(f"--points: expected a whole number from 2 to {MOST_POINTS}, found {options.points}")
    tube = opened(options)
    times = evenly_spaced(tube, options.during, options.points) if options.points else options.at
    default_tolerance = TOLERANCE if times else EXTREME_TOLERANCE
    request = Request(options.of, options.mode, default_tolerance if options.tolerance is None else options.tolerance)
    format = "json" if options.json else options.format
    text = at_instants(tube, times, request, format) if times else over_window(tube, options.during, request, format)
    deliver(text, options)
    return 0


def evenly_spaced(tube: Tube, during: list[str] | None, points: int) -> list[float]:
    """The result has that many instants of the window, which is by default the span that was computed."""
    first, last = tube.queries.window(during or (tube.time if tube.forever else None))
    if last == float("inf"):
        raise InputError("--points needs a window with an end; give one with --during")
    return [float(first + (last - first) * k / (points - 1)) for k in range(points)]


def plot(options: Namespace) -> int:
    """This command draws the tube into an image file."""
    from clrt_cert.results.views.plot import figure_bytes, overview
    from clrt_cert.results.views.scene import Scene

    output = destination(options.output, options.certificate, ".png")
    if (kind := Path(output).suffix[1:].lower()) not in ("png", "svg", "pdf"):
        raise InputError(f"{output}: the name must end in .png, .svg or .pdf")
    require_writable(output, VIEW)
    scene = Scene(opened(options), options.trajectories, options.during, options.every, options.ellipsoids)
    write_file(output, figure_bytes(overview(scene, options.phase, options.time), kind), VIEW)
    say(f"Wrote {output}.")
    return 0


def report(options: Namespace) -> int:
    """This command writes the HTML page for a reviewer."""
    output = destination(options.output, options.certificate, ".html")
    tube = opened(options)
    write_file(output, tube.report(options.certificate).encode(), VIEW)
    say(f"Wrote {output}.")
    return 0


def export(options: Namespace) -> int:
    """This command writes the tube's ellipsoids or its solver queries, for other programs."""
    deliver(opened(options).export(options.format, options.segment), options)
    return 0


def deliver(text: str, options: Namespace) -> None:
    """This writes the text to the file that -o names, or else to standard output."""
    if options.output:
        write_file(destination(options.output, options.certificate, ""), text.encode(), VIEW)
        say(f"Wrote {options.output}.")
    else:
        put(text)


def validate(options: Namespace) -> int:
    """This command simulates runs, and tells how close they come to the edge of the tube."""
    found = clrt_cert.validate(opened(options), options.trajectories, options.seed)
    if options.json:
        say(json.dumps(asdict(found)))
    else:
        say(
            f"{found.states} states of {found.trajectories} trajectories: "
            + ("all inside the tube." if found.inside else "SOME ARE OUTSIDE THE TUBE. Please report this."),
            f"Closest approach: {found.closest:.4%} of the ellipsoid's radius, at t = {found.time:.6g} "
            f"(segment {found.segment}); {found.closest_to_bounds:.4%} of a coordinate bound.",
        )
    return Status.PROVED.value if found.inside else Status.REJECTED.value


def audit(options: Namespace) -> int:
    """This command asks an SMT solver for a second opinion on the certificate's steps."""
    found = clrt_cert.audit(opened(options), options.solver, options.timeout, options.every)
    if options.json:
        say(json.dumps(asdict(found) | {"counts": found.counts, "confirmed": found.confirmed}))
    else:
        counts = ", ".join(f"{count} {verdict}" for verdict, count in found.counts.items() if count)
        say(f"{found.solver} {found.version} on {len(found.verdicts)} of {found.segments} segments: {counts}.")
        if open_rows := [str(row) for row, verdict in found.verdicts.items() if verdict != "unsat"]:
            more = ", …" if len(open_rows) > MOST_LISTED else ""
            say(f"Not confirmed: segment {', '.join(open_rows[:MOST_LISTED])}{more}")
    if found.confirmed:
        return Status.PROVED.value
    return Status.REJECTED.value if found.counts["sat"] else Status.OPEN.value


def coq(options: Namespace) -> int:
    """This command writes the certificate's verdicts as theorems, and has Coq check them."""
    output = destination(options.output, options.certificate, ".v")
    if options.output is None:
        output = re.sub(r"[^A-Za-z0-9]|^(?![A-Za-z])", "_", output.removesuffix(".v")) + ".v"  # as a module is named
    jobs = cores() if options.jobs is None else options.jobs
    tell = partial(print, file=sys.stderr) if sys.stderr.isatty() else None
    proof = clrt_cert.prove_in_coq(opened(options), output, timeout=options.timeout, jobs=jobs, tell=tell)
    for line in [json.dumps(asdict(proof))] if options.json else proof.in_words(output):
        say(line)
    return Status.PROVED.value if proof.accepted else Status.OPEN.value


COMMANDS = {
    command.__name__.replace("_", "-"): command
    for command in (
        certify,
        resume,
        check,
        safe_range,
        new,
        models,
        convert,
        hull,
        plot,
        report,
        export,
        validate,
        audit,
        coq,
    )
}
