"""This folder estimates the time that a check will take. It decides no rule."""
