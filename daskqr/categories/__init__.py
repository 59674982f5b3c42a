"""Columns whose values only name a level or a group, and how they become numbers. Start at `coding.py`."""
