"""What runs on a worker. Start with `task.py`."""
