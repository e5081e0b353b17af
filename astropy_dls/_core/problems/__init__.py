"""Points, the least-squares problems on them, and their solutions. Start with `problem`."""
