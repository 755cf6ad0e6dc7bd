"""This package expands notation into the core language. docs/notation.md is its manual.

The user trusts this expansion, so each step is exact, or else is marked as an abstraction. Read from the bottom up:

- `sources.py` makes one self-contained source of a model, with `data_files.py`, `bases.py` and `plants.py`.
- `syntax.py` parses an expression, and `evaluation.py` gives its value: an array (`arrays.py`) of terms (`terms.py`).
  `library.py` and `lookup.py` have the functions and the tables. `store.py` names shared parts, and each choice.
- `sections.py` reads the tables of the source into those of a core model, in which the choices are still open.
- `latches.py` turns the events of `events.py` into modes and guards.
- `timing.py` lists what is due at each instant, and `decisions.py` makes the choices of the resets in modes that take
  no time. `switches.py` makes those of the equations, with `filippov.py` and `calculus.py`.
- `expansion.py` is the entrance, and `questions.py` expands an expression that is asked about later.
"""
