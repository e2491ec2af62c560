"""The tables of a sweep file or a cluster file, each checked alone. `section.py` is their base."""
