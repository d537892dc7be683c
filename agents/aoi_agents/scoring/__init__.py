"""The interface of an agent, and one agent's score on one scenario."""
