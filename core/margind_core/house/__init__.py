"""What spans members: the house step, and a whole house in one process."""
