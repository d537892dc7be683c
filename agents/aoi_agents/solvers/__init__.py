"""The references that agents are measured against: two bounds, the indices and the optimum."""
