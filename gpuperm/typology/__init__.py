"""Language codes, WALS, and the facts that a user states."""
