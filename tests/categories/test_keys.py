"""Texts are hashed and compared in bulk, with the result of the rules for one at a time."""

import datetime
from collections import namedtuple
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, strategies as st

from daskqr.categories.keys import ids_of
from daskqr.categories.look_alikes import look_alikes, look_alikes_among_many
from daskqr.categories.spelling import identity, text_of

WORDS = ["", " ", "0", "7", "-", "+", ".", ".0", "e1", "a", "A", "é", "e\u0301", "\u200b", "\uff17", "\0", "\n", " utc"]
WORDS += ["true", "True", "false", "(0, 20]", "(0.0, 20.0]", "2020-01-01", " 00:00:00", "1 day, 6:00:00"]
WORDS += ["1 days 06:00:00", "x" * 300, "9" * 17]
WORDS += ["(np.int64(7), ", "(7.0, ", "'a')", "frozenset({7, 0})", "frozenset({0, 7})"]
Pair = namedtuple("Pair", "x y")
TEXTS = st.lists(st.lists(st.sampled_from(WORDS), max_size=3).map("".join), min_size=1, max_size=25)


@given(TEXTS)
@example(WORDS)
def test_texts_share_an_id_if_they_are_one_value(texts):
    ids, identities = ids_of(np.array(texts, object)), np.array([identity(text_of(x)) for x in texts], object)
    assert ((ids == ids[:, None]) == (identities == identities[:, None])).all()
    assert ids_of(np.array(texts[-1:], object)) == ids[-1]  # whatever lies beside it


def test_look_alikes_among_many_misses_no_pair():
    texts = ["", "0", "-0", "00", "0.0", "7", "07", "+7", "7.", "7.0", "-7", "-07", "70", "7e1", " 7", "7 utc", "1"]
    texts += ["True", "tRue", "0.3", "0.30000000000000004", "a b", "A  b", "ab", "\uff17", "a\u200bb", "ß", "SS", "1 2"]
    texts += ["(1, 'a')", "('1', 'a')", "(True, 'a')", "(2, 'a')", "(0.5,)", "(0.50,)", "0.30000001192092896"]
    texts += ["0,3", "0,30", "7,0", "1000", "1,000", "1.000,0", "1,000,000", "1e6", "1,0e6", "1,2,3", "1, 2", "1.2.3"]
    for i, first in enumerate(texts):
        for pair in ([first, second] for second in texts[:i]):
            assert look_alikes_among_many([*pair, "other"]) == look_alikes(sorted(pair))


def test_a_number_has_one_id_in_every_type():
    for number in (0, -7, 2**40, 10**18 - 1, 10**18, -(2**63)):
        forms = [np.array([number]), np.array([number], object), np.array([str(number)], object)]
        forms += [np.array([number], float)] if float(number) == number else []
        assert len({ids_of(each)[0] for each in forms}) == 1
    assert len(set(ids_of(np.array([2**63 - 1, 2**63 - 2, 2**53, 2**53 + 1, -1, 2**32 - 1])))) == 6


@pytest.mark.parametrize(
    "forms",
    [
        [(1, "a"), (np.int64(1), np.str_("a")), (1.0, "a"), "(1, 'a')"],
        [("é", True, 2), (np.str_("é"), np.True_, np.float32(2))],
        [(pd.Timestamp("2020-01-02 01:00", tz="Europe/Berlin"),), (pd.Timestamp("2020-01-02", tz="UTC"),)],
        [(datetime.datetime(2020, 1, 2, 3, 4),), (np.datetime64("2020-01-02T03:04", "ns"),)],
        [(datetime.date(2020, 1, 2), (3,)), (pd.Timestamp("2020-01-02"), (np.int8(3),))],
        [(pd.Interval(0, 1),), (pd.Interval(0.0, 1.0),)],
        [frozenset([0, 8]), frozenset([8, 0])],
        ["frozenset({('a', 1), 'b, c'})", "frozenset({'b, c', ('a', 1.0)})"],
    ],
)
def test_a_key_of_several_items_has_one_id_also_as_its_text(forms):
    assert len(set(ids_of(np.fromiter([*forms, *map(str, forms)], object)))) == 1


@pytest.mark.parametrize(
    "pair",
    [
        [(1, "a"), (True, "a")],
        [(1, "a"), ("1", "a")],
        [(Decimal("0.5"), 2), (Decimal("0.50"), 2)],
        [Pair(1, "a"), Pair(1.0, "a")],
        *(["0,5", "0.5"], ["0,125", "0,1250"], ["1,000,000", 10**6], ["-1.234,5", "-1,234.50"]),
        *([np.float32(0.1), float(f"{float(np.float32(0.1)):.{digits}g}")] for digits in (9, 15, 17)),
    ],
)
def test_keys_that_may_be_one_look_alike(pair):
    texts = sorted(map(text_of, pair))
    assert look_alikes_among_many([*texts, "(2, 'a')", "0.2"]) == tuple(texts)


def test_unlike_tuples_stay_apart():
    keys = [("a, b",), ("a", "b"), ("a', 'b",), (("a", "b"),), frozenset("ab"), ("x 1.0, y",), ("x 1, y",), (10.0, "a")]
    keys += [(1, "a"), (1.05, "a"), frozenset([(1, 2), (3, 4)]), frozenset([(1, 4), (3, 2)]), "(v1.0, a)", "(v1, a)"]
    keys += ["(A) Golf (2.0)", "(A) Golf (2)", "(v 1.0, a)", "(v 1, a)", "(2.0)", "(2)"]
    assert len(set(ids_of(np.fromiter(keys, object)))) == len(keys)
