"""The stages as processes: starting, watching and ending them, and what they print."""
