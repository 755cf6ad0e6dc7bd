"""The first pass over a leg: from a set to the next one, step after step."""
