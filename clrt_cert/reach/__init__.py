"""The search for a tube and for counterexamples.

Start with `analysis.py` (the entrance), `worklist.py` (which sets are carried on) and `post.py` (how one is carried
through a mode). docs/architecture.md has a map of the rest.
"""
