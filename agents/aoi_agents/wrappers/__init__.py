"""Playing an agent through the wrappers that it was trained behind."""
