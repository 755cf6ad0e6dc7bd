"""This package reads the model and configuration files of SpaceEx."""
