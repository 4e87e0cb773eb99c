"""The history of one file in a git repository, as releases."""

import os
import subprocess

import pandas as pd
import pytest

import epiarchive as ea


def table(value):
    older = "".join(f"2023-01-{day:02},{day}\n" for day in range(1, 29))
    return f"date,cases\n{older}2023-01-29,{value}\n"


class Repository:
    def __init__(self, folder):
        self.folder, self.file = folder, folder / "data" / "cases [all].csv"
        self.file.parent.mkdir(parents=True)
        self.git("init", "-b", "main")

    def git(self, *arguments, **environment):
        user = ["-c", "user.name=Agency", "-c", "user.email=data@example.org"]
        done = subprocess.run(
            ["git", "-C", self.folder, *user, *arguments],
            env=os.environ | {"GIT_CONFIG_GLOBAL": os.devnull} | environment,
            check=True,
            capture_output=True,
        )
        return done.stdout.decode().strip()

    def commit(self, time, text=None, committed=None):
        if text is not None:
            self.file.write_text(text)
        self.git("add", "-A")
        self.git(
            "commit", "-m", "Update", GIT_AUTHOR_DATE=time, GIT_COMMITTER_DATE=committed or time
        )
        return self.git("rev-parse", "HEAD")


@pytest.fixture
def repository(tmp_path):
    return Repository(tmp_path / "agency")


def newest_values(archive):
    return {f"{v:%m-%d}": archive.as_of(v)["cases"].iloc[-1] for v in archive.releases}


def test_each_day_s_last_commit_is_a_release_through_renames_and_bad_commits(repository, take):
    repository.commit("2024-03-01T09:00:00+01:00", table(1))
    repository.commit("2024-03-01T23:30:00-05:00", table(2))  # the publisher's own day counts
    broken = repository.commit("2024-03-02T09:00:00Z", table("many"))
    repository.commit("2024-03-03T09:00:00Z", table(3))
    repository.file = repository.file.rename(repository.folder / "renamed.csv")
    repository.commit("2024-03-04T09:00:00Z")
    repository.commit("2024-03-05T09:00:00Z", table(5))
    repository.file.write_text(table(99))
    files = {path: path.read_bytes() for path in repository.folder.rglob("*") if path.is_file()}
    account, archive = take(repository.file, git=True)
    assert newest_values(archive) == {"03-01": 2, "03-03": 3, "03-05": 5}
    (caution,) = account.cautions
    assert broken[:10] in caution and "'many'" in caution
    assert {p: p.read_bytes() for p in repository.folder.rglob("*") if p.is_file()} == files


def test_the_next_run_reads_only_new_commits(repository, take):
    for day in 1, 2, 3:
        repository.commit(f"2024-03-0{day}T09:00:00Z", table(day) + "2023-01-30,9\n" * (day == 3))
    take(repository.file, git=True)[1].remove_release("2024-03-02")
    assert take(repository.file, git=True, strict=True)[0].read == 0
    repository.commit("2024-03-03T17:00:00Z", table(4))
    repository.commit("2024-03-05T09:00:00Z", table(5))
    account, archive = take(repository.file, git=True)
    assert (account.read, newest_values(archive)) == (58, {"03-01": 1, "03-03": 4, "03-05": 5})
    archive.undo()
    assert take(repository.file, git=True)[0].read == 58


def test_a_day_whose_last_commit_is_unreadable_keeps_the_one_before(repository, take):
    repository.commit("2024-03-01T09:00:00Z", table(1))
    repository.commit("2024-03-01T10:00:00Z", table(2))
    broken = repository.commit("2024-03-01T11:00:00Z", "<html>Bad gateway</html>")
    account, archive = take(repository.file, git=True)
    assert newest_values(archive) == {"03-01": 2}
    assert [broken[:10] in line for line in account.cautions] == [True]


@pytest.mark.parametrize("by_old_name", [False, True])
def test_a_file_is_followed_by_either_name_even_if_all_its_lines_change(
    by_old_name, repository, take
):
    old = repository.file
    repository.commit("2024-03-01T09:00:00Z", table(1))
    repository.file = repository.file.rename(repository.folder / "März.csv")
    repository.commit("2024-03-02T09:00:00Z", table(2))
    repository.file = repository.file.rename(old.with_name("third.csv"))
    repository.commit("2024-03-03T09:00:00Z", table(3).replace("2023-01-", "2023/01/"))
    _, archive = take(old if by_old_name else repository.file, git=True, strict=True)
    assert newest_values(archive) == {"03-01": 1, "03-02": 2, "03-03": 3}
    repository.file.unlink()
    repository.commit("2024-03-04T09:00:00Z")
    assert "was removed on 2024-03-04" in take(old, git=True)[0].cautions[0]


def test_a_branch_is_published_when_it_is_merged(repository, take):
    repository.commit("2024-03-01T09:00:00Z", table(1))
    repository.git("checkout", "-b", "draft")
    repository.commit("2024-03-02T09:00:00Z", table(2))
    repository.git("checkout", "main")
    repository.git("merge", "--no-ff", "--no-commit", "draft")
    repository.commit("2024-03-08T09:00:00Z")
    assert newest_values(take(repository.file, git=True)[1]) == {"03-01": 1, "03-08": 2}


def test_a_rebased_history_is_dated_by_its_authors_with_a_caution(repository, take):
    for day in 1, 2, 3:
        repository.commit(f"2024-03-0{day}T09:00:00Z", table(day), "2024-06-01T09:00:00Z")
    account, archive = take(repository.file, git=True)
    assert newest_values(archive) == {"03-01": 1, "03-02": 2, "03-03": 3}
    assert "rebase" in account.cautions[0]


def test_rows_left_out_of_a_commit_can_still_be_listed(repository, take):
    commit = repository.commit("2024-03-01T09:00:00Z", table(1) + "soon,4\n")
    (row,) = take(repository.file, git=True)[0].left_out().itertuples()
    assert (row.source[-10:], row.date) == (commit[:10], "soon")


def test_nothing_that_the_repository_configures_is_run(repository, take, tmp_path):
    (repository.folder / ".gitattributes").write_text("*.csv diff=own filter=own\n")
    for day in 1, 2:
        repository.commit(f"2024-03-0{day}T09:00:00Z", table(day))
    program = tmp_path / "program.sh"
    program.write_text(f"#!/bin/sh\ntouch {tmp_path}/ran\n")
    program.chmod(0o755)
    for name in (
        *("core.fsmonitor", "core.pager", "diff.external", "diff.own.textconv"),
        *("diff.own.command", "filter.own.smudge", "filter.own.clean", "gpg.program"),
    ):
        repository.git("config", name, program)
    repository.git("config", "log.showSignature", "true")
    assert len(take(repository.file, git=True)[1].releases) == 2
    assert not (tmp_path / "ran").exists()
    repository.git("log", "-p")
    assert (tmp_path / "ran").exists(), "a plain `git log` does run it"


def test_a_file_without_a_history_is_refused_with_the_reason(repository, take, saved):
    repository.commit("2024-03-01T09:00:00Z", "<html>Not found</html>\n")
    for source, words in [
        (repository.file, "No commit of .* could be read"),
        (saved(table(1), "agency/new.csv"), "No commit of its repository holds"),
        (saved(table(1)), "not a git repository"),
        (pd.DataFrame(), "takes one file"),
    ]:
        with pytest.raises(ea.InputError, match=words):
            take(source, git=True)
