"""Expressions and conditions as a typed graph, with the parser that makes one and the printer that spells one.

To add a kind of operation, give it a class in nodes.py, a rule in parser.py, and a case in `Tape._lowered`.
"""
