"""The code keeps to the words of docs/design.md."""

import ast
import re
import tokenize
from collections import Counter

from tests.support.processes import ROOT

SOURCES = sorted(ROOT.glob("daskqr/**/*.py"))


def test_no_name_has_another_word_for_a_portion_of_a_matrix():
    names = set()
    for path in SOURCES:
        with path.open() as file:
            names |= {token.string for token in tokenize.generate_tokens(file.readline) if token.type == tokenize.NAME}
    words = {word.lower(): name for name in names for word in re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)}
    assert "shard" in words
    assert [name for word, name in words.items() if re.fullmatch("(part|band|span|segment|box)(s|es)?", word)] == []


def test_no_two_classes_share_a_name():
    nodes = (node for path in SOURCES for node in ast.walk(ast.parse(path.read_text())))
    counts = Counter(node.name.strip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == ["PCA"]  # ours, and the one for scikit-learn
