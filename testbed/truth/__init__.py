"""Where the targets really are."""
