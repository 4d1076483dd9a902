"""`InputError`, which users catch and raise."""

import pickle

from nprcore.errors import InputError


def test_mend_is_another_name_for_hint():
    error = InputError("too thin", file="study.yaml", place="line 3", mend="Thicken it.")
    assert error.mend == error.hint == "Thicken it."
    assert str(error) == "study.yaml, line 3: too thin. Thicken it."
    error.mend = "Use steel."
    assert str(error).endswith("too thin. Use steel.")
    assert pickle.loads(pickle.dumps(error)).mend == "Use steel."
