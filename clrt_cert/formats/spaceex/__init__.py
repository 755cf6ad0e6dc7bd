"""The model and configuration files of SpaceEx."""
