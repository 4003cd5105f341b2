"""The cases that `load_case` knows by name."""
