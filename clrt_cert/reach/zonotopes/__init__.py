"""The search of the method 'zonotope': many small cells of the initial set, which take their steps together.

Read from the bottom up:

- `system.py` compiles a model, and `signs.py` says which events may happen. `survey.py` simulates it.
- `operations.py` works on batches of sets, which `scheduler.py` gathers. `tracks.py` records each move.
- `branch.py` follows one set from an event to the next, with `approach.py`, `claims.py` and `moves.py`.
  `crossings.py` lands the runs that have an event, and `cell.py` follows all branches of a cell.
- `refinement.py` follows again, in `tasks.py`, each cell that leaves something open. `plans.py` and `tightness.py`
  say how, from the causes of its errors that `blame.py` keeps.
- `tube.py` writes the certificate, and `search.py` is the entrance.
"""
