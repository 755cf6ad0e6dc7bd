"""The generator's engine. Each layer uses only those before it: arithmetic, stepping, witnesses, leg, search."""
