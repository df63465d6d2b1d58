"""One reader for every table that users bring, and one writer for those they take away."""
