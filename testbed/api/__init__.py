"""What users call: one file for each command, and the public `Result` and `Study`."""
