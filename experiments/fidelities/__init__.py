"""What several fidelities save, and whether the promise survives them."""
