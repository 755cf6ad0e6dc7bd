"""What it takes to have Coq accept a certificate's theorems."""

from __future__ import annotations

import resource
import tempfile
from pathlib import Path

import clrt_cert
from clrt_cert import CoqProof

from .measure import HERE

PAPER = ["brusselator", "inverse_vdp", "dubins", "mitchell_schaeffer", "robot_arm", "biology", "polynomial12"]
LEFT_OUT = ("safety/robertson", "safety/vanderpol_violated")  # stiff, and with no proved property
EVERYDAY = ["cell_discharge", "chemo_neutropenia", "phenytoin_doses", "pk_three_parameters"]


def smooth_models() -> list[str]:
    bundled = [name for name in clrt_cert.bundled_models() if name.startswith(("box/", "safety/"))]
    return [*PAPER, *(name for name in bundled if name not in LEFT_OUT)]


def other_models(networks: Path | None) -> list[str]:
    bundled = ["inputs/jerk16", "hybrid/sampled_pendulum"]
    bundled += [f"everyday/{name}" for name in ("fishery_harvest", "river_oxygen_sag", "vancomycin")]
    files = [HERE / f"everyday/{name}.toml" for name in EVERYDAY]
    return [*bundled, *map(str, files), *([str(networks / "single_pendulum.toml")] if networks else [])]


def proof_and_memory(name: str) -> tuple[CoqProof, float]:
    """Run this in a process of its own. The memory is the peak of the largest run of Coq, in MB."""
    with tempfile.TemporaryDirectory() as folder:
        proof = clrt_cert.prove_in_coq(clrt_cert.certify(name), Path(folder, "theorems.v"), timeout=900)
    return proof, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3
