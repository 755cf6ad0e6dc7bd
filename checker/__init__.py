"""This is the independent checker of clrt-cert certificates. README.md gives the reading order."""
