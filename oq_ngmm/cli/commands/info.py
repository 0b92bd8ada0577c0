"""oq-ngmm info"""

from oq_ngmm.cli.model_options import Bundle
from oq_ngmm.cli.output import JsonFlag, print_json
from oq_ngmm.cli.summaries import print_details, print_fits


def command(bundle: Bundle, as_json: JsonFlag = False) -> None:
    """Say what a bundle holds: its data, hyperparameters and warnings.

    \b
    Example:
      oq-ngmm info model.h5 --json
    """
    from oq_ngmm.api import load

    info = load(bundle).info()
    if as_json:
        print_json(info)
    else:
        print_fits(info)
        print_details(info)
