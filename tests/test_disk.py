"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import os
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


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("text", ["1", "0,0\n90,-3\n", "# øÆå\n", "o →\n" + "v 1 0 0\n" * 24])
def test_short_texts_and_numbers_are_read_in_every_utf(tmp_path, mark, encoding, text):
    (tmp_path / "a").write_bytes((mark + text).encode(encoding))
    assert read_text(tmp_path / "a") == text


@pytest.mark.parametrize("text", ["# ±3°\n", "# £5 – “x”\nformat = 1\n", "0 0\n" * 999 + "é"])
def test_windows_1252_is_not_taken_for_utf_16(tmp_path, text):
    (tmp_path / "a").write_bytes(text.encode("cp1252"))
    assert read_text(tmp_path / "a") == text


@pytest.mark.parametrize("data", [b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "0,15".encode("utf-16")[:-1]])
def test_what_is_not_text_is_refused(tmp_path, data):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match="a: not a text file"):
        read_text(tmp_path / "a")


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


def test_two_writers_of_one_file_do_not_meet(tmp_path):
    with replacing(path := tmp_path / "out.txt") as scratch:
        scratch.write_text("last")
        write_text(path, "first")
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "last"
