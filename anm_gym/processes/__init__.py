"""What chance decides: one file for each kind of process."""
