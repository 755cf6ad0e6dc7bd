"""This lets `python -m` run the checker."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
