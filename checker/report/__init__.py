"""This folder puts a theorem into words and figures. It decides no rule."""
