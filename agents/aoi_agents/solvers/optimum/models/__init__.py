"""The optimum of terminal models, of whose states only the likely ones are kept."""
