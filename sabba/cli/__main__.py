"""``python -m sabba.cli``, for where the `sabba` command is not on the path."""

from sabba.cli import main

if __name__ == "__main__":
    main(prog_name="sabba")
