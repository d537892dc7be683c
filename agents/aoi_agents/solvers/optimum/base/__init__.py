"""The joint problem of base terminals on one channel, in far less memory than in general."""
