"""Tables of limits, as people keep them in spreadsheets."""

import pandas as pd
import pyarrow as pa
import pytest

import qband_dist as qb
from qband_dist.monitor.spreadsheets import read_numbers
from tests.support.jobs import job, job_file, write

FRAME = pd.DataFrame({"g": ["Zürich", "007", "c"] * 100, "id": [1, 2, 3] * 100, "y": 5000.0})
TEXT = "g,max\nZürich,1250.5\n007,9000\n"


def limits_in(tmp_path, content, **check):
    """Each group's limit, by how far 5000 is over it; or the reason for no breach."""
    file = tmp_path / "limits.csv"
    write(content, file) if isinstance(content, pa.Table) else file.write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    result = qb.analyze(
        FRAME, None, "y", ["g", "id"], gammas=0.5, check={"name": "c", "limits": file, **check}
    )
    found = {
        row.g: 5000 - row.excess if row.verdict == "breach" else row.reason
        for row in result.checks.itertuples()
    }
    return found, result.summary


@pytest.mark.slow
@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.encode("utf-8-sig"),
        TEXT.replace(",", "\t").replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        "sep=;\ng;max\nZürich;1250,5\n007;9000\n",
        "g;max\nZürich;1.250,5\n007;9.000\n",
        'g,max\nZürich,"1,250.50"\n="007","9,000"\n',
        "g;max\nZürich;1\u202f250,5\n007;9 000\n",
        "Objectives, by city\n\n MAX , G ,,\n1250.5 , Zürich,,\n,,,\n9E+03, 007\n\n",
        "id,max\n1.0,1250.5\n2,9000\n",
        "g,id,min,max\nZürich,1,,1250.5\n007,2,,9000\n".replace("min,", "").replace(",,", ","),
        pa.table({"id": pa.array([1, 2, 3], pa.int8()), "max": [1250.5, 9000, None]}),
    ],
    ids=lambda content: ascii(content)[:30],
)
def test_limits_however_they_are_saved(tmp_path, content):
    assert limits_in(tmp_path, content)[0] == {"Zürich": 1250.5, "007": "within-limit", "c": "no-limit"}


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1.200"], [1.2]),
        (["1,200", "0,5"], [1.2, 0.5]),
        (["1.200", "2.000.000"], [1200, 2e6]),
        (["0,5", "0.25", "−1'000"], [0.5, 0.25, -1000]),
    ],
)
def test_a_mark_means_what_the_column_shows_it_to_mean(cells, numbers):
    assert read_numbers(cells, range(len(cells)), "\t", "") == numbers


def test_the_check_has_the_fallback_and_nothing_is_passed_over_in_silence(tmp_path):
    found, summary = limits_in(tmp_path, "g,min,max,owner\nZürich,1,100,ops\n7,1,100\nx,1,100\n007\n", max=40)
    assert (found, summary["limits_unmatched"]) == ({"Zürich": 100, "007": 40, "c": 40}, 2)
    notes = " ".join(summary["warnings"])
    assert all(
        words in notes
        for words in ("not used: owner", "1 row without a max", "No segment matches 2 keys", "such as g=7")
    )


@pytest.mark.parametrize(
    ("content", "check", "words"),
    [
        (TEXT + "\n Zürich,3\n", {}, "g=Zürich twice, on lines 2 and 5"),
        ("id,max\n1,5\n1.0,6\n", {}, "id=1 twice"),
        ('g,max\nc,"1,250"\n', {}, "line 2: '1,250' could mean thousands or decimals"),
        ("g;max\nc;1.250\n", {}, "could mean thousands or decimals"),
        ("g,max\nc,1,25\n", {}, "line 2: more cells"),
        ("g,max\nc,250ms\n", {}, "'250ms' is no finite number"),
        ("g,max\nc,nan\n", {}, "no finite number"),
        ("id,max\nTotal,5\n", {}, "line 2, id: 'Total' cannot be read as integer"),
        ("g,ids,max\nc,3,5\n", {}, "'ids'. Rename it: to 'id'"),
        ("customer,max\nc,5\n", {}, "one or more of the keys g, id"),
        ("g,limit\nc,5\n", {}, "header with max or min"),
        ("g,min,max\nc,1,5\n", {}, "both max and min"),
        (TEXT, {"min": 1}, "no column 'min'"),
        ("g;max\nc;0,5\nd;1.200\n", {}, "line 3: '1.200' could mean"),
        ("g\tmax\nc\t0,5\nd\t1.200\n", {}, "line 3: '1.200' could mean"),
        ('g,max\nc,0.5\nd,"1,200"\n', {}, "line 3: '1,200' could mean"),
        ("g,max\nc,1 2\n", {}, "no finite number"),
        (b"PK\x03\x04\x14\x00", {}, "CSV UTF-8"),
        (TEXT.encode("cp1252"), {}, "line 2: this is not UTF-8"),
        (TEXT.encode("utf-16"), {}, "CSV UTF-8"),
        ("g,max\nc,5\n".encode("utf-16-be"), {}, "CSV UTF-8"),
    ],
    ids=lambda value: ascii(value)[:25],
)
def test_limits_that_could_be_misread_are_refused(tmp_path, content, check, words):
    with pytest.raises(qb.JobError, match=words):
        limits_in(tmp_path, content, **check)


def test_an_edit_redoes_the_day_on_a_cluster(tmp_path, client):
    write(pa.table(FRAME.assign(x=1)), tmp_path / "in.parquet")
    check = {"name": "c", "gamma": 0.5, "limits": "limits.csv"}
    file = job_file(job("in.parquet", "out", check=check, cluster={"batch_rows": 50}), tmp_path / "job.toml")

    def run(text):
        (tmp_path / "limits.csv").write_text(text)
        summary = qb.run(file, client).summary
        return summary["status"], summary["verdicts"].get("breach"), summary["limits_unmatched"]

    assert [run(TEXT), run(TEXT), run(TEXT + "c,1\nd,1\n")] == [
        ("published", 1, 0),
        ("unchanged", 1, 0),
        ("published", 2, 1),
    ]
