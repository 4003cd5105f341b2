"""Three ways to choose the order and the size of a process."""
