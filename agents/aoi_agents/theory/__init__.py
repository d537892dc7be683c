"""What can be computed rather than simulated: closed forms, bounds and exact optima."""
