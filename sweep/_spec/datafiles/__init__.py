"""Numbers from text files, as people and spreadsheets save them. Start with `read.py`."""
