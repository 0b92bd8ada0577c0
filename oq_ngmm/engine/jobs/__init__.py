"""A job's tree and ruptures, handed on as plain arrays."""

import oq_ngmm_hook  # noqa: F401  (jobs name the GSIM, also where Python has not read oq_ngmm.pth)
