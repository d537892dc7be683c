"""The independent parts of the built-in terminal's state. ``arm`` is their product."""
