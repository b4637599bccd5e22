import os

import pytest
from hypothesis import settings

from hpcheat.driver import threads

threads.default_to_one(os.environ)
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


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
