"""What spans members, answered once a night; and a whole house in one process."""
