"""A certificate's bytes, and how many of them the checker will read."""

import json

MAX_BYTES, MAX_BRACKETS = 256 << 20, 6_000_000  # the checker's limits
TUBES, COUNTEREXAMPLES = 0.8, 0.1  # their shares of the checker's limit; the rest is for the model and the end sets
TOO_LARGE = "the certificate would outgrow the checker's size limit"

_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False)


def encoded(record: object) -> bytes:
    return _ENCODER.encode(record).encode()


def share(content: bytes) -> float:
    """The part of the checker's limit that this takes up."""
    return max(len(content) / MAX_BYTES, (content.count(b"[") + content.count(b"{")) / MAX_BRACKETS)
