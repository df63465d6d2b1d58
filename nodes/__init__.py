"""What stands in the field. Nodes are plain objects that do not know where they are hosted."""
