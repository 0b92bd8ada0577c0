"""Functional forms, whose coefficients are fitted jointly with the terms, in place of a backbone."""

from oq_ngmm.fitting.forms.published import CYBERSHAKE, FORMS, ITA18, LANDWEHR16, coefficient

__all__ = ["CYBERSHAKE", "FORMS", "ITA18", "LANDWEHR16", "coefficient"]
