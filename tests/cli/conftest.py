import pytest

from tests.cli.support import QUOTES, lijax


@pytest.fixture(scope="session")
def calibration(tmp_path_factory):
    """One default fit to real quotes: its result, and the saved model."""
    path = tmp_path_factory.mktemp("fit") / "model.json"
    return lijax("calibrate", QUOTES, "--rate", "4.2%", "--out", path, "--json"), path


@pytest.fixture(scope="session")
def model(calibration):
    return calibration[1]


@pytest.fixture
def write(tmp_path):
    def write(name, *lines):
        (tmp_path / name).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
        return tmp_path / name

    return write
