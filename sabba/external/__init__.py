"""External programs as simulators: filling in their input, running them, reading them."""
