"""The tight bound: the best schedule for a known future, less what knowing it is worth."""
