"""The tight bound: what a scheduler could do with hindsight, if it paid for that."""
