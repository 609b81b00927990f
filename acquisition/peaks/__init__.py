"""Peaks among arrival times, and how sure they are: for the clocks, the survey and discovery alike."""
