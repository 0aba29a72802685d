"""A written model file reads back as the same model."""

import random

import pytest

from episweep.errors import InputError
from episweep.model.language.write import to_toml
from episweep.model.load import built_in_names, read_model

DECAY = {"equations": {"I": "-k*I"}, "parameters": {"k": 0.5}, "initial": {"I": 1}}


@pytest.mark.parametrize("name", built_in_names())
def test_built_in_models_survive(name):
    model = read_model(name)
    assert read_model(to_toml(model.to_dict())) == model


def test_the_file_is_laid_out_as_people_write_it():
    data = {**DECAY, "let": {}, "description": "Decay", "infected": ["I"]}
    assert to_toml(data) == (
        'description = "Decay"\ninfected = ["I"]\n\n[equations]\nI = "-k*I"\n\n'
        "[parameters]\nk = 0.5\n\n[initial]\nI = 1\n"
    )


def test_any_description_survives(tmp_path):
    pieces = [
        *"\"'\\\n\r\t\0\x1a\x7f\u00a0\u2028\ufeff#=.σ🦠 a",
        '"""',
        "'''",
        "\nS' = 1",
        "." * 60,
    ]
    generator = random.Random(0)
    path = tmp_path / "model.toml"
    for _ in range(300):
        description = "".join(generator.choices(pieces, k=generator.randint(1, 12)))
        path.write_text(to_toml({**DECAY, "description": description}), encoding="utf-8")
        assert read_model(path).description == description


def test_every_table_and_number_survives():
    model = read_model(
        {
            "infected": ["I"],
            "forcing_period": 365,
            "equations": {"S": "-débit", "I": "débit\n - I"},
            "let": {"débit": "a*S*I", "unit": "1.0", "huge": "1e22"},
            "parameters": {"a": 0.1 + 0.2, "b": 5e-324, "c": 1e22, "d": -3, "e": -0.0},
            "initial": {"S": "007", "I": 1e-7},
            "new_infections": {"I": "débit"},
            "disease_free": {"S": 7},
        }
    )
    assert read_model(to_toml(model.to_dict())) == model


def test_what_a_file_cannot_hold_is_refused():
    with pytest.raises(InputError, match="cannot hold 'None'"):
        to_toml({**DECAY, "parameters": {"k": None}})
