"""Text that is pasted from a paper or from Python is respelt here in the model language."""

import re
import unicodedata

from clrt_cert.errors import InputError

PRIMES = "'′’"
PASTED = str.maketrans("−–‐‑·⋅∙×∗÷\u00a0\u2009\u202f", "----*****/   ") | str.maketrans(
    {"≤": "<=", "≥": ">=", "π": "pi"}
)
RAISED_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
POWER = re.compile(f"[⁺⁻]?[{RAISED_DIGITS}]+")


def plain(text: str, place: str) -> str:
    """Return the text with ASCII operators, ^ for each exponent, and single spaces."""
    text = " ".join(text.replace("∗", "*").replace("**", "^").translate(PASTED).split())
    for power in POWER.finditer(text):
        after = text[power.end() : power.end() + 2]
        if after.startswith(tuple("0123456789.eE")) or after.lstrip().startswith(tuple(f"^⁺⁻{RAISED_DIGITS}")):
            unclear = text[max(0, power.start() - 10) : power.end() + 10]
            raise InputError(
                f"{place}: it is unclear where the exponent ends in {unclear!r:.60}; write it with ^ and *"
            )
    return POWER.sub(lambda power: "^" + unicodedata.normalize("NFKC", power[0]).replace("−", "-"), text)


def spellings_of_pi(text: str) -> set[str]:
    """Return those of "pi" and "π" that the text has as words."""
    return set(re.findall(rf"[^\W{RAISED_DIGITS}]+", text)) & {"pi", "π"}
