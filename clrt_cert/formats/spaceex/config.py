"""The entries of a SpaceEx configuration that state the problem. The others tune SpaceEx's own methods."""

import difflib
import re
from dataclasses import dataclass
from fractions import Fraction

from clrt_cert.errors import InputError
from clrt_cert.expressions.decimals import read_decimal
from clrt_cert.formats.notes import Notes

from .formulas import Text

KEYS = ("system", "initially", "forbidden", "time-horizon")
ENTRY = re.compile(
    r'[ \t]*(?:(?:([\w.-]+)[ \t]*=[ \t]*+(?:"([^"]*+)"[ \t]*|([^"#\n]*+))|\[.*\][ \t]*))?(?:#.*)?(?:\n|\Z)'
)
EXACT_SCENARIO = "phaver"  # which is SpaceEx's default


@dataclass(frozen=True)
class Configuration:
    """A blank entry counts as missing."""

    place: str
    entries: dict[str, Text]
    scenario: str

    @property
    def is_exact(self) -> bool:
        """Whether SpaceEx would compute with exact polyhedra. Its other scenarios read < as <=."""
        return self.scenario == EXACT_SCENARIO

    def time_horizon(self) -> Fraction | None:
        """None if it is missing or negative, which means that there is no limit."""
        entry = self.entries.get("time-horizon")
        given = read_decimal(entry.text, f"{entry.place}: time-horizon") if entry else None
        return None if given is None or given < 0 else given

    def no_horizon(self) -> InputError:
        place = self.entries["time-horizon"].place if "time-horizon" in self.entries else self.place
        return InputError(
            f"{place}: there is no positive time horizon; write one such as time-horizon = 10, "
            "or give --horizon, which may be inf"
        )


def read_configuration(cfg: Text, notes: Notes) -> Configuration:
    entries: dict[str, Text] = {}
    scenario = EXACT_SCENARIO
    at, line = 0, 1
    while at < len(cfg.text):
        place, match = f"{cfg.file}line {line}", ENTRY.match(cfg.text, at)
        if not match:
            raise InputError(f'{place}: this is not a configuration entry; write key = value or key = "value"')
        key, value = match[1], match[2] or match[3] or ""
        if key in KEYS and value.strip():
            if key in entries and entries[key].text.strip() != value.strip():
                raise InputError(f"{place}: {key!r} is given twice; keep one")
            entries[key] = Text(value, cfg.file, line)
        elif key == "scenario":
            scenario = value.strip() or scenario
        elif key == "additional-options" and (option := re.search(f"--({'|'.join(KEYS)}|scenario)", value)):
            notes.add(key, f"at {place}, {option[0]} in {key} is not read; give it an entry of its own.")
        elif key and key not in KEYS and (close := difflib.get_close_matches(key.lower(), KEYS, 1, 0.85)):
            raise InputError(f"{place}: unknown key {key!r} (did you mean {close[0]!r}?)")
        at, line = match.end(), line + match[0].count("\n")
    return Configuration(cfg.place, entries, scenario)
