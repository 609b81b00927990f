"""Tags in tables and arrays: container, columns, their meaning, their unit, and then their order."""
