"""CONTRIBUTING.md's example of a new axis, run as it is written there."""

import re
from pathlib import Path

import numpy as np
import pytest

from oq_ngmm import Epicentre, Exponential, InputError, One, Station, Term, load
from oq_ngmm.fitting import fit
from oq_ngmm.model import locations
from support import synthetic

CONTRIBUTING = Path(__file__).parents[2] / "CONTRIBUTING.md"
TERM = {"name": "by_dip", "location": ["dip"], "kernel": ["squared_exponential"]}


@pytest.fixture
def dip_axis():
    section = CONTRIBUTING.read_text(encoding="utf-8").partition("## Adding an axis")[2]
    names = {}
    exec(re.search(r"```python\n(.*?)```", section, re.DOTALL)[1], names)
    locations.LOCATIONS.append(names["Dip"])
    yield names["Dip"]
    locations.LOCATIONS.remove(names["Dip"])


def test_one_class_and_one_line_add_an_axis_that_is_fitted_saved_and_drawn(dip_axis, tmp_path):
    rng = np.random.default_rng(0)
    table = synthetic.geometry(events=60, per_event=6)
    dip = np.repeat(rng.uniform(20, 90, 60).round(), 6)
    noise = np.repeat(rng.normal(0, 0.1, 60), 6) + rng.normal(0, 0.2, len(table))
    table = table.assign(dip=dip, res_PGA=0.6 * np.sin(dip / 12) + noise)
    config = {"model": "ergodic", "terms": [TERM], **synthetic.ONE_SIGMA}
    fit(table, synthetic.BACKBONE, config=config).save(tmp_path / "model.h5")
    model = load(tmp_path / "model.h5")

    values = model.fits["PGA"].values
    new = np.array([25.0, 56.0, 85.0])
    both = np.append(dip, new)
    prior = 0.5**2 + values["by_dip.scale"] ** 2 * np.exp(
        -(((both[:, None] - both) / values["by_dip.dip_length"]) ** 2) / 2
    )
    eqid = table.eqid.to_numpy(str)
    aleatory = values["tau0"] ** 2 * (eqid[:, None] == eqid) + values["phi0"] ** 2 * np.eye(len(table))
    gain = np.linalg.solve(prior[:-3, :-3] + aleatory, prior[:-3, -3:]).T
    sd = np.sqrt((prior[-3:, -3:] - gain @ prior[:-3, -3:]).diagonal())

    found = model.predict(table.iloc[:3].assign(dip=new), branches=2000, medians=False)
    assert found.adjustment.to_numpy() == pytest.approx(gain @ table.res_PGA, abs=1e-8)
    assert found.adjustment.to_numpy() == pytest.approx(0.6 * np.sin(new / 12), abs=0.15)
    assert found.epistemic_sd.to_numpy() == pytest.approx(sd, abs=1e-8)
    assert found.filter(like="branch_").std(axis=1).to_numpy() == pytest.approx(sd, rel=0.1)


def test_a_term_is_sorted_by_the_roles_that_its_axes_declare(dip_axis):
    kernel = Exponential() * Exponential()
    assert Term("a", One(), dip_axis() * Epicentre(), kernel).between_event
    with_site = Term("b", One(), dip_axis() * Station(), kernel)
    assert with_site.of_place and not with_site.between_event


def test_an_axis_that_is_not_registered_cannot_be_named():
    with pytest.raises(InputError, match="cannot be 'dip'"):
        Term.from_dict(TERM)
