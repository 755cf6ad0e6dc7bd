"""A validated model, its exact constants, and the settings of an analysis."""
