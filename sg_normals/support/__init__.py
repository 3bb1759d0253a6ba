"""What every task shares: validation, notices, progress and threads."""
