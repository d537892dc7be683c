"""One terminal at a time: closed forms, exact indices and the lower bound."""
