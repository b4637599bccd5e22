"""The one compiled file. Without a C compiler the package still installs, and SciPy does that file's work."""

from setuptools import Extension, setup

KERNEL = "hpcheat.engines.backends.kernel"
setup(ext_modules=[Extension(KERNEL, [KERNEL.replace(".", "/") + ".c"], extra_compile_args=["-O3"], optional=True)])
