"""Where nodes live: in this process, or on Ray."""
