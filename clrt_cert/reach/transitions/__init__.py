"""The search for a graph of stages, which is the tube of a model with modes, jumps or `eventually`.

docs/stages.md defines its terms. A *stage* follows runs from where they enter it to their next *event*, which is a
jump or the end of a mode or of the horizon. An *exit* is a part of a step on which an event may happen, and its *links*
lead to the stages that follow. An *instant* is a time at which timed jumps are due, or the horizon. An *arrival* is
some exits whose runs have yet to be followed.

Start with `records.py` (the graph), `explorer.py` (the order of the work) and `stages.py` (one arrival).
"""
