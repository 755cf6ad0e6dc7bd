"""This package reads SBML, Levels 2 and 3, into the tables of a source in notation. docs/sbml.md is its manual.

- `document.py` opens a file with libSBML, flattens its submodels, and refuses what is not read. Before that,
  `markup.py` and `submodels.py` inspect its XML for what libSBML does not guard against.
- `mathml.py` turns a formula into a term or a truth.
- `equations.py` says what each name of the model is, with its start and its rate.
- `powers.py` decides which powers extend to a base of 0.
- `reader.py` writes the tables, with the events and the constraints.
- `places.py` says where a value that a user gives for one of its names belongs.

No parameter's value is put into a formula, so the tables stay right if a user gives it a range.
"""
