"""This package holds a validated model, its exact constants and initial set, and the settings of an analysis."""
