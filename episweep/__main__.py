"""`python -m episweep`."""

from episweep.cli.main import main

if __name__ == "__main__":
    main()
