"""Running real OpenQuake jobs in tests, each with a private database."""

import functools
import shutil
import sys
import tempfile
from pathlib import Path

from oq_ngmm.engine.sandbox import private_engine, run_oq

DEMOS = Path(sys.prefix, "demos")


def qa_jobs():
    """The folder of the engine's own test jobs."""
    import openquake.qa_tests_data

    return Path(openquake.qa_tests_data.__file__).parent


@functools.cache
def _home():
    return tempfile.TemporaryDirectory(prefix="oq-ngmm-tests-")


def copy_job(source, target):
    """A writable copy of a job's folder."""
    ignore = shutil.ignore_patterns("expected", "__pycache__")
    shutil.copytree(source, target, ignore=ignore, copy_function=shutil.copyfile)
    for folder in (Path(target), *(path for path in Path(target).rglob("*") if path.is_dir())):
        folder.chmod(0o755)
    return Path(target)


def run_job(job_ini, **parameters):
    """Run a job in this process and return its open datastore. Parameters overrule job.ini's."""
    from openquake.calculators.base import calculators
    from openquake.commonlib import datastore, logs, readinput

    with private_engine(Path(_home().name)):
        given = readinput.get_params(str(job_ini), {name: str(value) for name, value in parameters.items()})
        parent = given.get("hazard_calculation_id")
        log = logs.init(given, hc_id=parent and int(parent))
        calculator = calculators(log.get_oqparam(), log.calc_id)
        try:
            calculator.run()
        finally:
            calculator.datastore.close()
        return datastore.read(log.calc_id)


def curves(store):
    """Probabilities of exceedance as (sites, realizations, IMTs, levels)."""
    return store["hcurves-rlzs" if "hcurves-rlzs" in store else "hcurves-stats"][:].astype(float)


def oq(*arguments, home, cwd=None, **environment):
    """Run the stock command, which must succeed, and return its output."""
    done = run_oq(arguments, Path(home), cwd, **{"OQ_DISTRIBUTE": "no"} | environment)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout + done.stderr


def write_tree(path, gsims, region="Active Shallow Crust"):
    """A logic tree of equally weighted GSIM texts, for one region or for {region: texts}."""
    sets = ""
    for number, (name, texts) in enumerate((gsims if isinstance(gsims, dict) else {region: gsims}).items()):
        branches = "".join(
            f'<logicTreeBranch branchID="b{number}_{index}"><uncertaintyModel>{text}</uncertaintyModel>'
            f"<uncertaintyWeight>{1 / len(texts)!r}</uncertaintyWeight></logicTreeBranch>\n"
            for index, text in enumerate(texts)
        )
        sets += (
            f'<logicTreeBranchSet branchSetID="s{number}" uncertaintyType="gmpeModel" '
            f'applyToTectonicRegionType="{name}">\n{branches}</logicTreeBranchSet>\n'
        )
    Path(path).write_text(
        f'<nrml xmlns="http://openquake.org/xmlns/nrml/0.5"><logicTree logicTreeID="t">\n{sets}</logicTree></nrml>'
    )
    return Path(path)
