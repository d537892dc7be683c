"""Many agents on common traffic: their results, and their ranks."""
