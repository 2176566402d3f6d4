"""What a simulator says: boxes, boxed dominance and providers."""
