import copy
import pickle

import numpy as np
import pytest

from coat_sklearn import bland_altman
from coat_sklearn._cli.commands import CommandTerms
from coat_sklearn._inputs.messages import Either, Message, Rows, Setting, joined


def test_a_message_is_rendered_from_its_parts_and_users_text_is_left_alone():
    name = "scale='log' in row 3 (counted from 0)"
    message = Message(name, ": use ", joined([Setting("max_depth", 2), Either("a", "b")], " or "))
    for same in message, copy.deepcopy(message), pickle.loads(pickle.dumps(message)):
        assert same == f"{name}: use max_depth=2 or a"
        assert CommandTerms().render(same) == f"{name}: use --max-depth 2 or b"


def test_errors_carry_their_rows():
    with pytest.raises(ValueError, match=r"rows 1, 3 \(counted from 0\)") as caught:
        bland_altman([1, 0, 2, -1], [1, 1, 1, 1], scale="log")
    [rows] = [part for part in caught.value.args[0].parts if isinstance(part, Rows)]
    assert np.array_equal(rows.positions, [1, 3])
