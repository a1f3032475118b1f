"""What the house keeps on its members, the postings that change it, and the outbox."""
