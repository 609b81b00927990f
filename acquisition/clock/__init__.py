"""Clocks: each turns what a device gives into clicks with a pulse number and a phase."""
