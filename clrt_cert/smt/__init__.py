"""Second opinions from the SMT solvers dReal and z3 on the bloating queries of `--method clrt`.

No proof rests on a solver: the checker confirms each query by its own tree. docs/solvers.md has the set-up.
"""
