"""The `model.command` section of a study."""

import pytest
from pydantic import ValidationError

from nprcore.models.command.settings import CommandSettings, OutputSettings
from nprcore.study.command_schema import CommandSpec


def test_the_section_and_the_settings_have_the_same_defaults():
    settings = CommandSpec(run=["ccx"], outputs={"y": {"column": 2}}).settings()
    assert settings == CommandSettings(run=("ccx",), outputs={"y": OutputSettings(column=2)})


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"run": "ccx -i 'my job'"}, r'Write run: \["ccx", "-i", "my job"\]'),
        ({"run": []}, "name the program"),
        ({"templates": {"../job": "deck"}}, "inside the run's folder"),
        ({"outputs": {"y": {"pattern": "("}}}, "not a regular expression"),
        ({"outputs": {"y": {"column": 0}}}, "1 is the first"),
        ({"outputs": {"y": {"column": 1, "history": 1}}}, "exactly one"),
    ],
)
def test_spec_says_what_to_write(spec, message):
    with pytest.raises(ValidationError, match=message):
        CommandSpec(**{"run": ["ccx"], **spec})
