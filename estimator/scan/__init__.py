"""One model of the source, fitted to counts at several pump powers. It needs no calibration."""
