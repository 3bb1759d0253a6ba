"""What every task shares: validation, progress, threads and compilation."""
