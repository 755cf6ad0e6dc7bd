"""This puts inputs and a counterexample's signals into words."""

SIGNAL_VALUES = 8


def in_turn(signal: list[list[str]]) -> str:
    """The result gives the first values of a signal. The certificate and --json have them all."""
    values = ", then ".join(f"{value} from t = {time}" for time, value in signal[:SIGNAL_VALUES])
    return values + (f", and {len(signal) - SIGNAL_VALUES} more changes" if len(signal) > SIGNAL_VALUES else "")
