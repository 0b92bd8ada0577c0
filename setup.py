"""The two things that pyproject.toml cannot declare: the mapped folders, and the .pth file."""

import shutil

from setuptools import find_packages, setup
from setuptools.command.build_py import build_py

MAPPED = ("fitting", "demo_jobs")


class BuildWithHook(build_py):
    """Put oq_ngmm.pth at the top of site-packages, in ordinary and editable wheels alike."""

    def run(self) -> None:
        super().run()
        # An editable wheel discards build_lib, and packs the install command's folder instead.
        folder = self.get_finalized_command("install").install_lib if self.editable_mode else self.build_lib
        shutil.copy("oq_ngmm.pth", folder)


setup(
    packages=find_packages(include=["oq_ngmm", "oq_ngmm.*"])
    + [f"oq_ngmm.{name}" for top in MAPPED for name in find_packages(include=[top, f"{top}.*"])],
    package_dir={"oq_ngmm": "oq_ngmm", **{f"oq_ngmm.{top}": top for top in MAPPED}},
    cmdclass={"build_py": BuildWithHook},
)
