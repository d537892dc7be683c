"""The built-in terminal as an arm, its time scales, and finding an observation's state."""
