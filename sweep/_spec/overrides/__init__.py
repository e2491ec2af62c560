"""The command line's `--set`. Start with `apply.py`."""
