"""Running real OpenQuake jobs in tests, each with a private database."""

import configparser
import functools
import shutil
import sys
import tempfile
from importlib.resources import files
from pathlib import Path

from oq_ngmm.engine.runtime.sandbox import private_engine, run_oq
from oq_ngmm.engine.trees.logic_tree import gsim_text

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


def edit_job(job_ini, **parameters):
    """Set parameters in a job.ini. None removes one."""
    parser = configparser.ConfigParser(interpolation=None)
    parser.read(job_ini, encoding="utf-8-sig")
    for name, value in parameters.items():
        for section in parser.sections():
            parser.remove_option(section, name)
        if value is not None:
            parser.set(parser.sections()[0], name, str(value))
    with open(job_ini, "w", encoding="utf-8") as file:
        parser.write(file)
    return Path(job_ini)


def ours(bundle="model.h5", **arguments):
    """NonErgodicGMPE as a logic tree writes it."""
    return gsim_text({"bundle_file": str(bundle), **arguments})


def small_job(folder, bundle, gsims=None, **parameters):
    """A copy of the demo's site study, coarsened, with a bundle and a tree."""
    copy_job(files("oq_ngmm.demo_jobs") / "site_study", folder)
    shutil.copy(bundle, Path(folder, "model.h5"))
    write_tree(Path(folder, "gmpe_logic_tree.xml"), gsims or [ours(branch=1), ours(branch=2), ours()])
    coarse = {"area_source_discretization": 40, "width_of_mfd_bin": 0.4, "rupture_mesh_spacing": 5}
    imtls = '{"SA(0.2)": logscale(0.01, 5.0, 20), "SA(1.0)": logscale(0.005, 3.0, 20)}'
    return edit_job(
        Path(folder, "job.ini"), **coarse | {"intensity_measure_types_and_levels": imtls} | parameters
    )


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
