"""Which legs to compute: the degree, the division of the initial set, and counterexamples."""
