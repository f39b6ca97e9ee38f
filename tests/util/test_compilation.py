"""A damaged or full cache costs a compilation, never a result."""

import importlib.util
import os
import sys

import numba
import pytest
from numba.core import caching

from vhlib._util import compilation

LOOP = """
from vhlib._util.compilation import compiled
{imports}

@compiled
def {name}(x):
    return {body}
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Import a one-line compiled function afresh, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(name="double", body="2 * x", imports=""):
        path = tmp_path / f"{name}.py"
        source = LOOP.format(name=name, body=body, imports=imports)
        if not path.exists() or path.read_text() != source:
            path.write_text(source)
        spec = importlib.util.spec_from_file_location(name, path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, name, module)
        spec.loader.exec_module(module)
        return getattr(module, name)

    return load


def came_from_disk(loop):
    assert loop(21.0) == 42
    return bool(loop.stats.cache_hits)


def flip_a_bit(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda data: b""),
        ("nbi", lambda data: data[:-20]),
        ("nbc", lambda data: b""),
        ("nbc", lambda data: b"not a pickle"),
        ("nbc", flip_a_bit),
    ],
)
def test_a_damaged_file_is_replaced(load, tmp_path, suffix, damage):
    assert not came_from_disk(load())
    assert came_from_disk(load())
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert not came_from_disk(load())
    assert came_from_disk(load())


def test_a_full_disk_costs_only_time(load, monkeypatch):
    def full(*_):
        raise OSError(28, os.strerror(28))

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    assert not came_from_disk(load())
    assert not came_from_disk(load())


def test_an_index_that_outlives_its_failed_write_gives_no_old_code(load, monkeypatch):
    assert load(body="3 * x")(1.0) == 3
    with monkeypatch.context() as patch:
        patch.setattr(caching.IndexDataCacheFile, "_save_data", lambda *_: 1 / 0)
        assert not came_from_disk(load())
    assert not came_from_disk(load())


def test_other_options_compile_again(load, monkeypatch):
    assert not came_from_disk(load())
    monkeypatch.setattr(compilation, "_FAST_MATH", ("nsz",))
    assert not came_from_disk(load())


def test_a_change_in_a_file_that_is_called_compiles_again(load):
    for factor in (3, 2):
        load("inner", f"{factor} * x")
        assert load("outer", "inner(x)", "from inner import inner")(1.0) == factor


def test_a_change_in_an_imported_constant_compiles_again(load, monkeypatch):
    for factor in (3, 2):
        monkeypatch.setattr(os, "FACTOR", factor, raising=False)
        assert load("scaled", "FACTOR * x", "from os import FACTOR")(1.0) == factor


def test_a_loop_is_compiled_even_where_numba_is_switched_off(load, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    assert load(body="max(x, 2.0, 1)")(1.0) == 2
    assert numba.config.DISABLE_JIT
