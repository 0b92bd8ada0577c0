"""One thing at a time is damaged in each sample, and every piece of advice is followed. No wrong number is silent."""

import os
import random
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from oq_ngmm.fitting.flatfile.imt_headers import parse_header

pytestmark = pytest.mark.slow

ROUNDS = int(os.environ.get("OQ_NGMM_DAMAGE_ROUNDS", "2"))
BOORE = "--backbone BooreEtAl2014"
SAMPLES = {
    "records": BOORE,
    "corner_period": BOORE,
    "flatfiles/nga_west2": "--backbone CampbellBozorgnia2014",
    "flatfiles/esm_2018": "--backbone KothaEtAl2020ESHM20 --set region=0",
    "flatfiles/gem_global": BOORE,
    "flatfiles/gmprocess_rotd50": f"{BOORE} --fill vs30=400",
    "italy/ita18_pga": "--backbone LanzanoEtAl2019_RJB_OMO",
    "new_zealand/NZdatabase_flatfile_PSA_05pc": BOORE,
    "ridgecrest/ridgecrest_2019": BOORE,
}
KEPT_IMTS = ("PGA", "PGV", "SA(0.2)", "SA(1.0)", "SA(3.0)")
PER_G = {"g": 1, "%g": 100, "cm/s2": 980.665, "m/s2": 9.80665}
PER_CM_S = {"cm/s": 1, "m/s": 0.01, "mm/s": 10}
TRACES = (
    *(
        "E N Z",
        "X Y Z",
        "L T V",
        "1 2 UD",
        "H V",
        "EW NS UD",
        "E-W N-S U-D",
        "H1 H2 V",
        "U V W",
        "E N U",
        "R T Z",
    ),
    *(
        "HNE HNN HNZ",
        "HN1 HN2 HNZ",
        "000 090 ver",
        "east north up",
        "Long Trans Vert",
        "FN FP UP",
        "dogu kuzey Z",
    ),
)
ADVICE = re.compile(r'if so, give ((?:--[\w-]+ (?:"[^"]*"|[^\s"]*[^\s".]) ?)+)')


class Sample:
    """A file that reads rightly, with what `check` makes of it."""

    def __init__(self, name, check, request):
        self.check = check
        self.options = SAMPLES[name]
        if "/" in name:
            path = request.getfixturevalue("data") / f"{name}.csv"
        else:
            path = Path(__file__).parents[2] / "cases" / "flatfiles" / f"{name}.csv"
        frame = pd.read_csv(path, sep=";" if "esm" in name else ",", low_memory=False)
        frame = frame[frame["TectClass"] == "Crustal"] if "TectClass" in frame else frame
        if len(frame) > 450:
            events = frame[next(each for each in ("eqid", "EQID", "CuspID") if each in frame)]
            frame = frame[events.isin(events.drop_duplicates().sample(20, random_state=0))]
            frame = frame.sample(min(len(frame), 400), random_state=0)
        self.imt_of = {column: header.imt for column in frame if (header := parse_header(column))}
        self.frame = frame.drop(
            columns=[column for column, imt in self.imt_of.items() if imt not in KEPT_IMTS]
        )
        self.frame = self.frame.reset_index(drop=True)
        self.right = check(self.frame, self.options)
        self.imts = self.right.summary["imts"]

    def columns_of(self, imts):
        return [column for column in self.frame if self.imt_of.get(column) in imts]

    def changed(self, columns, change):
        known = self.frame[columns].where(self.frame[columns] > -888)
        return self.frame.assign(**{column: change(known[column]) for column in columns})

    def is_right(self, outcome):
        if (
            outcome.code
            or outcome.summary["imts"] != self.imts
            or len(outcome.clean) != len(self.right.clean)
        ):
            return False
        return np.allclose(outcome.clean[self.imts], self.right.clean[self.imts], rtol=1e-6, equal_nan=True)

    def verdict(self, frame, causes, options=None):
        """ "right" at once, "mended" by the advice, or "named". Anything else is a failure."""
        options = self.options if options is None else options
        outcome = self.check(frame, options)
        said = "\n".join(set(outcome.err.splitlines()) - set(self.right.err.splitlines()))
        advice = set(ADVICE.findall(said))
        if self.is_right(outcome):
            return f"advice on a right reading: {said}" if advice else "right"
        if outcome.code == 1 or not any(cause in said for cause in causes):
            return f"silent: {said}"
        for each in advice:
            followed = self.check(frame, f"{options} {each}")
            if not self.is_right(followed) or ADVICE.search(followed.err):
                return f"wrong advice: {said} -> {followed.err}"
        return "mended" if advice else "named"


def some_imts(sample, rng):
    """One IMT, and now and then all the accelerations."""
    imt = rng.choice(sample.imts)
    return [imt] if imt == "PGV" or rng.random() < 0.75 else [each for each in sample.imts if each != "PGV"]


def to_unit(sample, imt, rng, other):
    sizes = PER_CM_S if imt == "PGV" else PER_G
    own = sample.right.summary["column_units"][imt]
    unit = rng.choice([each for each in sizes if each != own or not other])
    return sizes[unit] / sizes[own]


def wrong_unit(sample, rng):
    imts = some_imts(sample, rng)
    factor = to_unit(sample, imts[0], rng, other=True)
    columns = sample.columns_of(imts)
    return f"{imts} times {factor:g}", sample.verdict(sample.changed(columns, lambda x: x * factor), columns)


def logarithms(sample, rng):
    imts = some_imts(sample, rng)
    factor = to_unit(sample, imts[0], rng, other=False)
    name, log = rng.choice([("ln", np.log), ("log10", np.log10)])
    columns = sample.columns_of(imts)
    frame = sample.changed(columns, lambda x: log(x.abs() * factor))
    form = rng.choice(["{1}", "{1}", "{0}_{1}", "{0}({1})", "log_{1}"])
    frame = frame.rename(columns={column: form.format(name, column) for column in columns})
    return f"{form} {name} of {imts} times {factor:g}", sample.verdict(frame, columns)


def trace_names(sample, rng):
    """The clean table, split into traces whose geometric mean it is."""
    clean = sample.right.clean
    names = rng.choice(TRACES).split()
    shares = [1.25, 0.8, 0.5] if len(names) == 3 else [1, 0.5]
    traces = rng.sample(list(zip(names, shares, strict=True)), len(names))
    rest = clean.drop(columns=[*sample.imts, *clean.filter(regex="^res_|component")])
    form = rng.choice(["{0}_{1}", "{1}_{0}", "{0} ({1})", "component", "Channel", "comp", "Richtung"])
    if "{" in form:
        columns = {
            form.format(imt, name): clean[imt] * share for imt in sample.imts for name, share in traces
        }
        frame = rest.assign(**columns)
    else:
        parts = [rest.assign(**clean[sample.imts] * share, **{form: name}) for name, share in traces]
        frame = pd.concat(parts)
        frame = frame.sort_index(kind="stable") if rng.random() < 0.5 else frame
    return f"{names} as {form}", sample.verdict(frame, [names[0]])


def corner_unit(sample, rng):
    read = sample.right.summary
    roles = [role for role, unit in read["column_units"].items() if unit in ("Hz", "s") and role != "f0"]
    columns = [read["columns"][role] for role in roles]
    if not columns:
        return "no corner", "right"
    frame = sample.changed(columns, lambda x: 1 / x.where(x > 0))
    if rng.random() < 0.5:
        other = {read["columns"][role]: "s" if read["column_units"][role] == "Hz" else "Hz" for role in roles}
        frame = frame.rename(
            columns=lambda name: f"{name.removesuffix(' (Hz)')} ({other[name]})" if name in other else name
        )
    return f"1 / {columns}", sample.verdict(frame, [column.removesuffix(" (Hz)") for column in columns])


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_column_gives_the_right_table_or_is_named_and_the_advice_mends_it(name, check, request):
    sample = Sample(name, check, request)
    rng = random.Random(name)
    damages = [wrong_unit, logarithms, trace_names] * ROUNDS + [corner_unit] * min(ROUNDS, 4)
    verdicts = [(damage.__name__, *damage(sample, rng)) for damage in damages]
    print(
        name,
        pd.Series([f"{each[0]} {each[2].partition(':')[0]}" for each in verdicts]).value_counts().to_dict(),
    )
    failed = [": ".join(each) for each in verdicts if each[2] not in ("right", "mended", "named")]
    assert not failed, "\n".join(failed)


@pytest.mark.parametrize("name", SAMPLES)
def test_an_ordinary_record_that_is_off_by_100_is_named_by_its_line(name, check, cli, request, tmp_path):
    sample = Sample(name, check, request)
    rng = random.Random(name)
    rows = sample.right.clean
    # A record with no event to compare with, or that was far off already, can hide such an error.
    residuals = rows[f"res_{sample.imts[0]}"].groupby(rows["eqid"])
    is_usual = (residuals.transform(lambda each: each - each.median()).abs() < 0.7) & (
        residuals.transform("count") > 3
    )
    missed = []
    for factor in [100, 0.01] * (ROUNDS // 2):
        row = rng.choice(rows.index[is_usual])
        frame = rows.drop(columns=rows.filter(regex="^res_").columns)
        frame.loc[row, sample.imts] *= factor
        said = check(frame, sample.options).err
        if rows["eqid"].nunique() > 1:
            options = *sample.options.split(), "--model", "station", "-o", tmp_path / "m.h5"
            said += cli("fit", tmp_path / "given.csv", *options).err
        if not re.search(rf"line {row + 2}\b(?: \(|: )", said):
            missed.append((row, factor))
    assert missed == []
