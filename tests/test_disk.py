"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import os
import subprocess
import sys
from pathlib import Path

import pytest

from risjax.disk import check_writable, read_text, replacing, write_text
from risjax.errors import InputError

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")


def assert_refused(path, words):
    with pytest.raises(InputError, match=words):
        check_writable(path)
    with pytest.raises(InputError, match=words):
        write_text(path, "new")


@pytest.mark.parametrize("mark", [b"", codecs.BOM_UTF8])
def test_a_stray_byte_spoils_nothing_else(tmp_path, mark):
    (tmp_path / "a").write_bytes(mark + "Büro ".encode() + "café".encode("cp1252"))
    assert read_text(tmp_path / "a") == "Büro café"


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    (tmp_path / "out.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "out.txt") as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("out.txt", "old")]


def test_missing_folders_are_made_by_the_write_and_not_by_the_check(tmp_path):
    path = tmp_path / "a" / "b" / "out.txt"
    check_writable(path)
    assert not list(tmp_path.iterdir())
    write_text(path, "new")
    assert path.read_text() == "new"
    assert_refused(path / "deeper" / "file", "cannot be written")
    assert_refused(path.parent, "is a folder")


@posix
def test_a_link_is_followed_and_permissions_are_kept(tmp_path):
    real, link, astray = tmp_path / "real", tmp_path / "link", tmp_path / "astray"
    real.touch(0o600)
    link.symlink_to(real)
    write_text(link, "new")
    assert link.is_symlink()
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("new", 0o600)
    astray.symlink_to(real / "within")
    assert_refused(astray, "cannot be written")


@posix
def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert_refused(tmp_path / "pipe", "device or pipe")


def test_a_read_only_file_is_not_replaced(tmp_path, monkeypatch):
    (tmp_path / "kept").touch(0o444)
    monkeypatch.setattr(os, "access", lambda *_: False)  # since root may write anything
    assert_refused(tmp_path / "kept", "read-only")


def test_no_folder_named_tilde_is_made(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_refused(Path("~/out.txt"), "full path")


@posix
def test_the_next_write_clears_what_a_killed_one_left_but_not_a_living_ones(tmp_path):
    code = (
        "import os, pathlib, sys; from risjax.disk import replacing\n"
        "with replacing(pathlib.Path(sys.argv[1])) as scratch:\n"
        "    scratch.write_text('half'); os.kill(os.getpid(), 9)"
    )
    subprocess.run([sys.executable, "-c", code, path := tmp_path / "out.txt"])
    assert len(list(tmp_path.glob(".partial-*"))) == 1
    (notes := tmp_path / ".partial-notes.txt").touch()
    with replacing(path) as scratch:
        scratch.write_text("last")
        write_text(path, "first")
    assert sorted(tmp_path.iterdir()) == [notes, path] and path.read_text() == "last"
