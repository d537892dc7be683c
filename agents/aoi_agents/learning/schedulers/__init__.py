"""Networks, policies and algorithms that learn to schedule any number of terminals."""
