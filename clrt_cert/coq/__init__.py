"""This writes the verdicts of a certificate as theorems, and has Coq check them. Start at `proving.py`.

Nothing here is trusted but for the statement that it prints, which the user reads. The library is in checker/coq/.
"""
