"""The exact optimum of a few terminals, by value iteration on their joint state."""
