import json

import pytest
from support.small_bench import small_profile

import transceiver
from transceiver.cli import main


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def call(capsys):
    """Runs a command with --json and checks its status. Returns its object, with stderr as `said`."""

    def call(*arguments, status=0):
        found = main([*map(str, arguments), "--json"])
        out, err = capsys.readouterr()
        assert found == status, err
        assert "unexpected" not in err
        return json.loads(out, parse_constant=pytest.fail) | {"said": err}

    return call


@pytest.fixture(scope="session")
def small_calibration(tmp_path_factory):
    """The file of a sounding of the small bench, at 22 dB."""
    path = tmp_path_factory.mktemp("calibration") / "small.json"
    transceiver.calibrate(small_profile("link.snr_db=22"), mock=True).save(path)
    return path
