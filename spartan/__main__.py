"""``python -m spartan`` is the command."""

from spartan.cli import main

if __name__ == "__main__":
    main(prog_name="spartan")
