"""Where evaluations run: in this process, on local workers, or on an executor."""
