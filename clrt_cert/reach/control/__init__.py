"""Error control: the degree, the length of the steps and the shape of a set, as it is carried along.

`problem.py` says what is asked, and `attempt.py` is the loop that takes the steps. There are three controllers:

- `explicit.py` divides an `error_budget` by a `forecast`. When that is overdrawn, a `diagnosis` picks the remedy, from
  `truncation.py`, `shapes.py` and `maintenance.py`. `kinks.py` and `splitting.py` advise a split.
- `stiff.py` makes whole attempts with stiff steps, where `stiffness.py` finds that they pay.
- `local.py` judges errors beside the present widths.

`tuning.py` chooses the options with which they begin.
"""
