"""Finds a lab's settings from its tags alone: the sync, the pump, the arms, and then the gates."""
