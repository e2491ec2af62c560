"""Starting, watching and closing the cluster on which batches run. Start with `workers.py`."""
