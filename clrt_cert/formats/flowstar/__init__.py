"""The model files of Flow*."""
