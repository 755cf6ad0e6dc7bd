"""Steps whose length follows the solution, and not its fastest decay. docs/stiff.md has their rules."""
