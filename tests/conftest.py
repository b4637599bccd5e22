import os

import pytest
from hypothesis import settings

from hpcheat.driver import threads

threads.default_to_one(os.environ)
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def computed(monkeypatch):
    """The temperature, kind and u of everything that an engine is asked for."""
    from hpcheat.engines import registry

    asked, job_for = [], registry.job_for

    def spy(point, targets):
        asked.extend((point.model.counted.bath.temperature, target.kind, target.field) for target in targets)
        return job_for(point, targets)

    monkeypatch.setattr(registry, "job_for", spy)
    return asked


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are made, but their files stay empty: rendering takes most of the time of `analyse`."""
    monkeypatch.setattr("hpcheat.analysis.canvas.Picture.write", lambda _, path: path.touch())


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Calls the command in this process, in an empty folder: (status, standard output, standard error)."""
    from hpcheat.cli import main
    from hpcheat.driver import signals

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with signals.caught():
            status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call
