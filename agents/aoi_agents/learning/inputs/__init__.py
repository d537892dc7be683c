"""What a network is told of a terminal, in each released version."""
