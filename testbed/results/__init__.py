"""The tables of runs and studies as plain data, and how they are read back from a folder."""
