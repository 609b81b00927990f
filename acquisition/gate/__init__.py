"""Located clicks to the 16 counts and the side peaks."""
