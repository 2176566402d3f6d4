# It is a script for the release to run.
collect_ignore = ["record.py"]
