"""What the clock drives: scans, and each strategy's nodes and traffic. It never sees a whole scenario."""
