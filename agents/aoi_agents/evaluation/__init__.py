"""One agent's score on one scenario: replications, control variates and the interval."""
