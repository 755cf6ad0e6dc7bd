"""This package reads the model files of Flow*."""
