"""What the lab really is, from a bounded sample of its clicks; the settings are a claim that it checks."""
