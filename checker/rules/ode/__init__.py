"""This folder holds the rules for an ordinary differential equation, on which all other kinds of rule build."""
