"""The language of equations and conditions: its parser, its names and its decimal numbers."""
