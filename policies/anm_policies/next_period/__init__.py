"""The next period over many samples of the true AC flow, which `ac-mpc` and the safety wrapper both search."""
