"""`python -m pointsim` is the `pointsim` command."""

from pointsim._cli import main

if __name__ == "__main__":
    main()
