"""The untrusted search for a tube and its witnesses: one module for each idea of the method."""
