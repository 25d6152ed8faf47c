"""Hot reload: by request, by signal and by watching."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import ROUNDS, code, ends, wait_until


def replace(path, text):
    path.with_suffix(".new").write_text(text)
    path.with_suffix(".new").rename(path)


def figures(daemon, name="words"):
    return daemon.ask("stats")["sets"][name]


def test_sighup_and_a_request_both_reload(riffled, words):
    daemon = riffled(rules={"words": words, "other": words})
    replace(words, "us\n")
    daemon.signal(signal.SIGHUP)
    daemon.wait_for_log("set other: generation 2")
    assert ends(daemon.ask("scan", set="words", data="ushers")) == [("1", 2)]
    assert daemon.ask("reload", set="words")["generation"] == 3
    assert figures(daemon, "other")["generation"] == 2
    assert daemon.ask("reload")["generation"] == 4
    assert figures(daemon)["generation"] == figures(daemon, "other")["generation"] == 4


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1:/a(/\n", "invalid_rule"),
        ("", "invalid_rule"),
        ("# none\n", "invalid_rule"),
        (None, "io_error"),
    ],
)
def test_bad_files_leave_the_old_generation_serving(riffled, tmp_path, text, expected):
    path = tmp_path / "rules.pat"
    path.write_text("1:/he/\n")
    daemon = riffled(rules={"words": path})
    path.unlink() if text is None else path.write_text(text)
    assert code(daemon.ask("reload")) == expected
    daemon.wait_for_log("reload failed, generation 1 stays: .*rules.pat")
    assert ends(daemon.ask("scan", data="she")) == [("1", 3)]
    stale = figures(daemon)
    assert (stale["generation"], stale["stale"], stale["reload_failures"]) == (1, 1, 1)
    assert "rules.pat" in stale["reload_error"]
    path.write_text("1:/sh/\n")
    assert daemon.ask("reload")["generation"] == 2
    assert figures(daemon)["stale"] == 0


def test_one_emptied_file_of_a_folder_is_refused_unless_allowed(riffled, tmp_path, words):
    (tmp_path / "more.pat").write_text("70:/x/\n")
    daemon = riffled(rules={"a": tmp_path, "b": tmp_path}, options={"set.b.allow_empty": "yes"})
    words.write_text("")
    assert "words.txt" in daemon.ask("reload")["error"]["message"]
    assert (figures(daemon, "a")["rules"], figures(daemon, "b")["rules"]) == (5, 1)
    words.unlink()
    assert daemon.ask("reload", set="a")["rules"] == 1


def test_a_stream_ends_on_its_generation_which_is_then_freed(riffled, words):
    daemon = riffled(rules={"words": words})
    client = daemon.connect()
    stream = client.ask("open")["stream"]
    client.ask("feed", stream=stream, data="hi")
    replace(words, "s\n")
    client.ask("reload")
    assert figures(daemon)["generations_held"] == 2
    replies = [client.ask("feed", stream=stream, data="s"), client.ask("close", stream=stream)]
    assert [match for reply in replies for match in ends(reply)] == [("3", 3)]
    assert [reply["generation"] for reply in replies] == [1, 1]
    assert figures(daemon)["generations_held"] == 1


@pytest.mark.threads
def test_a_reload_during_another_is_kept_and_scans_go_on(riffled, words):
    daemon = riffled(rules={"words": words})
    words.unlink()
    os.mkfifo(words)  # The first reload lasts until this is closed.
    first, second = daemon.connect(), daemon.connect()
    first.send("reload")
    with open(words, "w") as fifo:
        replace(words, "newer\n")
        second.send("reload")
        wait_until(lambda: daemon.ask("stats")["running_requests"] >= 2)
        assert daemon.ask("scan", data="he")["generation"] == 1
        fifo.write("older\n")
    assert (first.receive()["generation"], second.receive()["generation"]) == (2, 3)
    assert ends(daemon.ask("scan", data="older newer")) == [("1", 11)]


@pytest.mark.threads
def test_watching_sees_writes_renames_new_files_and_swapped_links(riffled, tmp_path):
    for name in ["one", "two"]:
        (tmp_path / name).mkdir()
        (tmp_path / name / "a.txt").write_text(name)
    link = tmp_path / "current"
    link.symlink_to("one")
    daemon = riffled("--watch", rules={"words": link}, options={"daemon.watch_interval": "10ms"})

    def comes_to_match(text):
        wait_until(lambda: ends(daemon.ask("scan", data=text)))

    (link / "a.txt").write_text("written")
    comes_to_match("written")
    replace(link / "a.txt", "renamed")
    comes_to_match("renamed")
    (link / "b.txt").write_text("added")
    comes_to_match("added")
    (tmp_path / "next").symlink_to("two")
    (tmp_path / "next").rename(link)
    comes_to_match("two")
    assert ends(daemon.ask("scan", data="renamed added")) == []


@pytest.mark.threads
def test_reloads_under_load_never_fail_or_mix(riffled, tmp_path):
    """Generation g has two rules, both named after g, so that each reply shows its rules."""
    path = tmp_path / "rules.pat"
    steady = "".join(f"{10**6 + n}:/unchanged{n}x/\n" for n in range(200))

    def write(generation):
        replace(path, f"{2 * generation}:/needle/\n{steady}{2 * generation + 1}:/ha[xy]+stack/\n")

    write(1)
    daemon = riffled("--workers", "4", rules={"words": path})
    done = threading.Event()

    def scan(padding, streamed):
        client, seen = daemon.connect(), set()
        data = b"needle" + b"." * padding + b"haystack."
        while not done.is_set():
            if streamed:
                stream = client.ask("open")["stream"]
                replies = [client.ask("feed", part, stream=stream) for part in (data[:3], data[3:])]
                replies.append(client.ask("close", stream=stream))
            else:
                replies = [client.ask("scan", data)]
            (generation,) = {reply["generation"] for reply in replies}
            found = [match for reply in replies for match in ends(reply)]
            assert found == [(str(2 * generation), 6), (str(2 * generation + 1), len(data) - 1)]
            assert generation >= max(seen, default=0)
            seen.add(generation)
        return seen

    admin = daemon.connect()
    with ThreadPoolExecutor() as pool:
        scanners = [pool.submit(scan, *how) for how in [(9, False), (9, True), (600_000, False)]]
        try:
            for generation in range(2, 2 + 40 * ROUNDS):
                write(generation)
                assert admin.ask("reload")["generation"] == generation
        finally:
            done.set()
        assert all(len(scanner.result()) > 1 for scanner in scanners)
    assert figures(daemon)["generations_held"] == 1
