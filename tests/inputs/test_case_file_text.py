"""A case file keeps any text, and refuses absurd nesting in one line."""

import pytest

import pymoist as pm
from pymoist.inputs import case_file
from pymoist.output.settings import dumps


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "case.toml").write_bytes(text.encode())
        return case_file.load(tmp_path / "case.toml")

    return load


def test_saved_text_comes_back(load):
    settings = {f"k{code}": f"a'#\"{chr(code)}b" for code in (*range(256), 0x2028, 0x2029, 0x2212, 0xFEFF)}
    assert load(dumps(settings)) == settings


@pytest.mark.parametrize("end", "\x85\u2028\u2029")
def test_unicode_s_separators_end_lines_outside_quotes_only(load, end):
    text = end.join(["# it's", "dt = 1 # isn't", f"name = 'a{end}b'", f'file = "c\\"{end}"'])
    assert load(text) == {"dt": 1, "name": f"a{end}b", "file": f'c"{end}'}


DEEP = {
    "heading": lambda n: "[sponge" + ".a" * n + "]",
    "list's heading": lambda n: "[[physics" + ' . "a"' * n + "]]",
    "key": lambda n: "a." * n + "a = 1",
    "inline key": lambda n: "mesh = {" + "a." * n + "a = 1}",
    "lists": lambda n: "cells = " + "[" * n + "]" * n,
    "tables": lambda n: "mesh = " + "{a = " * n + "1" + "}" * n,
}


@pytest.mark.parametrize("depth", [40, 300, 3000, 300_000])
@pytest.mark.parametrize("kind", DEEP)
def test_deep_nesting_is_refused(load, kind, depth):
    with pytest.raises(pm.InputError, match="deeply nested$"):
        load(DEEP[kind](depth))
