"""What every experiment runs on: its command line, saved jobs, and one judged run of ours."""
