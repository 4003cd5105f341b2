"""Learn a process from a series, and judge how well it matches."""
