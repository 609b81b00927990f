"""The acquisition stage: it counts a device for ever, stores each frame, and then publishes it."""
