"""The network between sensors and fusion nodes."""
