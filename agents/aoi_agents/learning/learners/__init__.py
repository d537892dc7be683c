"""The reference learners of ``benchmark``. Each is a function of a ``LearningTask``."""
