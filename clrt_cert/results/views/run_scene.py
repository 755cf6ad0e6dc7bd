"""This is an earlier name for `Scene`. Use scene.py instead."""

from .scene import Scene

scene_of = Scene
