"""The one measurement of delay: tag against tag, with no clock or gate in it."""
