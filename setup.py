"""The one compiled file. Without a C compiler the package still installs, and SciPy does that file's work."""

from setuptools import Extension, setup

KERNEL = "hpcheat.engines.backends.kernel"
SOURCE = KERNEL.replace(".", "/") + ".c"
setup(
    ext_modules=[Extension(KERNEL, [SOURCE], extra_compile_args=["-O3"], optional=True, py_limited_api=True)],
    options={"bdist_wheel": {"py_limited_api": "cp310"}},
)
