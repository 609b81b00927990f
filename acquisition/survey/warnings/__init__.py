"""The survey as warnings: what was measured, which results it spoils, and what to do."""
