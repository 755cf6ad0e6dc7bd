"""Runs through modes and jumps: a graph of stages, each of which is stepped like any other set."""
