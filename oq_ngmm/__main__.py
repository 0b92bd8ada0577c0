"""`python -m oq_ngmm` is the oq-ngmm command."""

from oq_ngmm.cli.main import main

if __name__ == "__main__":
    main()
