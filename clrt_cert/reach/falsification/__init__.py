"""The search for counterexamples, and their certification."""
