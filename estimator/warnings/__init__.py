"""What the counts say is amiss with an estimate, and what to do about it."""
