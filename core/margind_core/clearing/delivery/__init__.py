"""What is still to be delivered: unsettled items, bond trades and repos, their margin and their settlement."""
