"""Every timing is a ratio to a peer or a baseline that runs beside it."""
