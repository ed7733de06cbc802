from importlib import metadata, resources
from pathlib import Path

from harness import CHECKOUT

import sep_client


def test_the_installed_wheel_is_tested_and_not_the_source():
    assert not Path(sep_client.__file__).is_relative_to(CHECKOUT)
    assert metadata.distribution("sep-client").read_text("WHEEL")


def test_the_wheel_declares_its_types():
    assert resources.files("sep_client").joinpath("py.typed").is_file()
