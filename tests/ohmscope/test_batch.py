import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

from ohmscope.batches.tasks import result_folders
from ohmscope.batches.work import carry_out
from ohmscope.cli import build_parser
from ohmscope.commands.batch import tasks_from
from tests.ohmscope.promises import assert_promised_keys, write_survey

QUICK = ["--method", "linear", "--elements", "300", "--pixels", "8"]


@pytest.fixture
def sources(tmp_path, make_get):
    """Two with equal names, and one that is no measurement."""
    names = ["a/day.get", "b/day.get", "notes.txt"]
    for frames, name in enumerate(names[:2], start=5):
        (tmp_path / name).parent.mkdir()
        make_get(tmp_path / name, frames)
    (tmp_path / names[2]).write_text("Nothing was measured.")
    return names


@pytest.fixture
def once(cli):
    """The outcome of a batch of one source, worked in this process."""

    def run(*words):
        [task] = tasks_from(build_parser(["batch"]).parse_args(["batch", *words, "--out", "out"]))
        return carry_out(task)

    return run


def runners(processes):
    return [each for each in processes if "ohmscope.batches.runner" in each.cmdline()]


def assert_as_serial(cli, report):
    *good, bad = report["sources"]
    assert (report["done"], report["kept"], report["failed"]) == (len(good), 0, 1)
    assert "notes.txt is not in a format" in bad["error"]
    for row in good:
        cli("reconstruct", row["source"], "--out", "serial.npz", "--overwrite", *QUICK)
        with np.load("serial.npz") as serial, np.load(row["result"]["out"]) as batched:
            np.testing.assert_equal(dict(batched), dict(serial))


def test_a_bad_file_and_a_killed_worker_do_not_stop_the_rest(launch, cli, sources):
    batch = launch("batch", "reconstruct", *sources, "--out", "out", "--jobs", 1, "--json", *QUICK)
    batch.until(lambda: runners(batch.members()))[0].kill()
    report = batch.finish(status=1)
    assert_as_serial(cli, report)
    assert [row["retried"] for row in report["sources"]] == [True, False, False]
    assert "[3/3] failed notes.txt" in batch.errors
    assert "Note: a/day.get and 1 more: The file does not say its frame rate" in batch.errors
    assert_promised_keys("batch", report)

    again = cli("batch", "reconstruct", *sources[:2], "--out", "out", "--jobs", 1, *QUICK)
    assert "0 done, 2 kept, 0 failed" in again.out


def test_ctrl_c_leaves_no_process(launch, sources):
    batch = launch("batch", "lungs", *sources, "--out", "out", "--jobs", 2)
    batch.until(lambda: len(runners(batch.members())) == 2)
    batch.signal_group(signal.SIGINT)
    batch.finish(status=130)


@pytest.fixture
def cluster(tmp_path):
    """The address of a scheduler on loopback, and the processes of its two workers."""
    import distributed

    unseen = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=unseen
    ) as scheduler:
        address = scheduler.scheduler_address
        words = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads", "1"]
        words += ["--no-nanny", "--no-dashboard", "--host", "127.0.0.1"]
        words += ["--dashboard-address", "127.0.0.1:0", "--local-directory", tmp_path / "dask"]
        workers = [psutil.Popen(words, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            yield address, workers
        finally:
            for worker in workers:
                with suppress(psutil.Error):
                    worker.kill()
                worker.wait()


def test_a_cluster_gives_the_same_and_survives_a_killed_worker(cli, sources, cluster, tmp_path):
    (address, workers), folder, ended = cluster, tmp_path / "out/day", threading.Event()

    def is_at_work(worker):
        with suppress(psutil.Error):
            held = [file.path for child in worker.children() for file in child.open_files()]
            return str(folder / ".results.lock") in held

    def kill_the_one_at_work():
        while not ended.wait(0.02):
            if (folder / "reconstruct.json").exists():
                for worker in filter(is_at_work, workers):
                    worker.kill()
                    return

    threading.Thread(target=kill_the_one_at_work, daemon=True).start()
    words = [*sources[1:], "--out", "out", "--scheduler", address, "--json", *QUICK]
    try:
        report = json.loads(cli("batch", "reconstruct", *words, status=1).out)
    finally:
        ended.set()
    [survivor] = [worker for worker in workers if worker.poll() is None]
    assert not runners(survivor.children())
    assert_as_serial(cli, report)
    assert report["sources"][0]["retried"]


def test_a_result_counts_only_if_whole_and_from_the_same_input_and_options(once, make_get):
    make_get("day.get")
    make_get("empty.get", 3)
    words = ["reconstruct", "day.get", "--reference", "empty.get", *QUICK]
    assert once(*words).status == "done"
    os.utime("day.get", (0, 0))
    assert once(*words).status == "kept"
    for change in (
        lambda: make_get("day.get", 11),
        lambda: make_get("empty.get", 4),
        lambda: os.truncate("out/day/images.npz", 100),
        lambda: os.truncate("out/day/reconstruct.json", 100),
        lambda: words.extend(["--direction", "ccw"]),
    ):
        change()
        assert [once(*words).status, once(*words).status] == ["done", "kept"]
    assert once(*words, "--frame", "99").status == "failed"
    assert once(*words).status == "kept"
    assert once(*words, "--overwrite").status == "done"
    assert sorted(os.listdir("out/day")) == ["images.npz", "reconstruct.json"]  # noqa: PTH208


def test_lungs_and_invert_write_their_own_results(once, cli, make_get):
    make_get("day.get")
    assert once("lungs", "day.get", *QUICK).result["written"] == [str(Path("out/day/breaths.csv"))]
    cli("lungs", "day.get", "--csv", "serial.csv", *QUICK)
    assert Path("serial.csv").read_bytes() == Path("out/day/breaths.csv").read_bytes()
    write_survey("line.ohm")
    words = ["invert", "line.ohm", "--no-pictures", "--refinement", "0.5", "--iterations", "1"]
    first, second = once(*words), once(*words)
    assert (first.status, second.status) == ("done", "kept"), first.error
    assert second.result == json.loads(Path("out/line/summary.json").read_text())
    cli(*words, "--out", "serial")
    assert Path("serial/model.csv").read_bytes() == Path("out/line/model.csv").read_bytes()


def test_a_folder_is_never_that_of_another_source_or_of_the_user(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/thesis.txt").touch()
    (tmp_path / "day").mkdir()
    (tmp_path / "day/lungs.json").write_text(json.dumps({"source": str(Path("a/day").resolve())}))
    names = ["b/day", "a/day", "mine.get", "x.get", "X.mat", "new.get"]
    folders = [folder.name for folder in result_folders(list(map(Path, names)), tmp_path)]
    assert [name for name in folders if "-" not in name] == ["day", "new"]
    assert folders[1] == "day"
    assert len({name.lower() for name in folders}) == len(names)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("batch a --out out", "reconstruct"),
        ("batch reconstruct a --out out --method magic", "linear, quadratic"),
        ("batch lungs a --out out --reference nothing.get", "nothing.get does not exist"),
        ("batch reconstruct . --out out", "inside the input"),
        ("batch reconstruct a --out out --scheduler tcp://127.0.0.1:1", "pip install distributed"),
    ],
)
def test_what_would_fail_every_source_is_refused_once(refusal, monkeypatch, line, expected):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert expected in refusal(*line.split())
    assert not Path("out").exists()
