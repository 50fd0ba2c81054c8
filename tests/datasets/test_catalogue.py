"""The list of records, against the docs and against the real files."""

import hashlib
import re
from pathlib import Path

import pytest

import koopspec as ks

PAGE = Path(__file__).parents[2] / "docs/datasets.md"
SOURCES = [ks.datasets.describe(name) for name in ks.datasets.names()]
ADDRESS = re.compile(
    r"https://raw\.githubusercontent\.com/(?P<repository>[^/]+/[^/]+)/[0-9a-f]{40}/[\w./%-]+"
)


def test_every_record_has_a_fixed_commit_a_hash_and_a_file_of_its_own():
    for source in SOURCES:
        assert ADDRESS.fullmatch(source.url)
        assert re.fullmatch("[0-9a-f]{64}", source.sha256)
    assert len({source.file for source in SOURCES}) == len(SOURCES)


def test_the_docs_give_every_record_with_its_credit_and_its_licence():
    rows = re.findall(r"^\| `(\w+)` \| (.*) \|$", PAGE.read_text("utf-8"), re.MULTILINE)
    documented = {name: cells.split(" | ") for name, cells in rows if name != "fetch"}
    listed = {}
    for source in SOURCES:
        repository = ADDRESS.match(source.url)["repository"]
        listed[source.name] = [source.summary, source.credit, repository, source.licence]
    assert documented == listed


def test_the_real_files_have_the_listed_hashes(observations):
    for source in SOURCES:
        path = observations / source.file
        if path.exists():
            assert hashlib.sha256(path.read_bytes()).hexdigest() == source.sha256, source.name


@pytest.mark.parametrize(
    ("unknown", "hint"),
    [
        ("Slosh", "Did you mean 'sloshing'"),
        ("pendulum", "Did you mean 'double_pendulum' or 'single_pendulum'"),
        (["tide"], "names"),
    ],
)
def test_an_unknown_name_gets_near_matches(unknown, hint):
    with pytest.raises(ks.InputError, match=hint):
        ks.datasets.fetch(unknown)
