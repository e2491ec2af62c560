"""Workers from SLURM, PBS, SGE or LSF. Start with `batch_queue.py`."""
