"""This module reads the entries of a SpaceEx configuration that state the problem. The rest tune its methods."""

import difflib
import re
from dataclasses import dataclass
from fractions import Fraction

from clrt_cert.errors import InputError
from clrt_cert.expressions.decimals import read_decimal
from clrt_cert.formats.notes import Notes
from clrt_cert.formats.text_files import Text

KEYS = ("system", "initially", "forbidden", "time-horizon")
ENTRY = re.compile(
    r'[ \t]*(?:(?:([\w.-]+)[ \t]*=[ \t]*+(?:"([^"]*+)"[ \t]*|([^"#\n]*+))|\[.*\][ \t]*))?(?:#.*)?(?:\n|\Z)'
)
EXACT_SCENARIO = "phaver"  # which is SpaceEx's default


@dataclass(frozen=True)
class Configuration:
    """These are the entries of a .cfg file that matter here. A blank one counts as missing."""

    place: str
    entries: dict[str, Text]
    scenario: str

    @property
    def is_exact(self) -> bool:
        """This is true if SpaceEx would compute with exact polyhedra. Its other scenarios read < as <=."""
        return self.scenario == EXACT_SCENARIO

    def time_horizon(self) -> Fraction | None:
        """Return the horizon, or None if it is missing or negative, which means that there is no limit."""
        entry = self.entries.get("time-horizon")
        given = read_decimal(entry.text, f"{entry.place}: time-horizon") if entry else None
        return None if given is None or given < 0 else given

    def no_horizon(self) -> InputError:
        """Return the error for a problem that has no end time."""
        place = self.entries["time-horizon"].place if "time-horizon" in self.entries else self.place
        return InputError(
            f"{place}: there is no positive time horizon; write one such as time-horizon = 10, "
            "or give --horizon, which may be inf"
        )


def read_configuration(cfg: Text, notes: Notes) -> Configuration:
    """Read a .cfg file. A key that is nearly one of ours is taken for a typing error."""
    entries: dict[str, Text] = {}
    scenario = EXACT_SCENARIO
    at = 0
    line = 1
    while at < len(cfg.text):
        place = f"{cfg.file}line {line}"
        match = ENTRY.match(cfg.text, at)
        if not match:
            raise InputError(f'{place}: this is not a configuration entry; write key = value or key = "value"')
        key = match[1]
        value = match[2] or match[3] or ""
        if key in KEYS and value.strip():
            if key in entries and entries[key].text.strip() != value.strip():
                raise InputError(f"{place}: {key!r} is given twice; keep one")
            entries[key] = Text(value, cfg.file, line)
        elif key == "scenario":
            scenario = value.strip() or scenario
        elif key == "additional-options" and (option := re.search(f"--({'|'.join(KEYS)}|scenario)", value)):
            notes.add(key, f"at {place}, {option[0]} in {key} is not read; give it an entry of its own.")
        elif key and key not in KEYS and (close := difflib.get_close_matches(key.lower(), KEYS, n=1, cutoff=0.85)):
            raise InputError(f"{place}: unknown key {key!r} (did you mean {close[0]!r}?)")
        at = match.end()
        line += match[0].count("\n")
    return Configuration(cfg.place, entries, scenario)
