"""A case joins a grid, its devices, their processes and the prices."""
