import json
import tomllib

import jsonschema
import pytest

import qband_dist as qb
from qband_dist.job.file import parse_override
from qband_dist.job.templates import with_date
from qband_dist.period import Schedule
from tests.support.jobs import ROOT

TEXT = '[input]\npath = "in"\nx = "x"\ny = "y"\nby = ["model"]\n[band]\ngammas = [0.95]\n[output]\npath = "out"\n'


def load(tmp_path, content, **overrides):
    (tmp_path / "job.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return qb.Job.load(tmp_path / "job.toml", overrides)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace('["model"]', '"model"'),
        TEXT.replace("gammas = [0.95]", "gamma = 0.95"),
        TEXT.replace("0.95", '"p95"'),
        TEXT.replace("0.95", '"95%", "P95"'),
    ],
)
def test_job_files_as_people_type_them(tmp_path, content):
    assert load(tmp_path, content) == load(tmp_path, TEXT)


def test_percentile_names(tmp_path):
    names = ["p5", "median", "p99.5", "p999"]
    assert load(tmp_path, TEXT, **{"band.gammas": names}).band.gammas == (0.05, 0.5, 0.995, 0.999)


CHECK = '[[check]]\nname = "c"\n'


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TEXT.replace("0.95", "95"), "Did you mean 0.95"),
        (TEXT.replace("[band]", "[band]\nalpha = 0.95"), "Did you mean 0.05"),
        (TEXT.replace("[band]", "[band]\nalpha = 5"), "Did you mean 0.05"),
        (TEXT.replace("[band]", "[band]\nalhpa = 0.1"), "unknown key 'alhpa'. Did you mean 'alpha'"),
        (TEXT.replace("[band]", '[band]\nshape = "sshaped"'), "Did you mean 's-shaped'"),
        (TEXT.replace("[band]", "[band]\nfamily = [0]"), "band.family"),
        (TEXT + "alpha = 0.1", r"belongs under \[band\]"),
        (TEXT.replace("[output]", "[ouptut]"), "Did you mean 'output'"),
        (TEXT.replace('y = "y"\n', ""), "input.y is missing"),
        (TEXT.replace('"x"', "x"), "line 3"),
        (TEXT.replace("x = ", "x =\xa0"), "no-break space"),
        (TEXT.replace("0.95", ", ".join(str(k / 1000) for k in range(1, 300))), "1 to 200"),
        (TEXT + "#" * 2**20, "1 MiB"),
        (TEXT.replace("model", "é").encode("latin-1"), "line 5: this is not UTF-8"),
        (TEXT.encode("utf-16"), "line 1: this is not UTF-8"),
        (TEXT.encode("utf-16-le"), "line 1: this is not UTF-8"),
        (TEXT.replace("[band]", 'filters = [["a", "~", 1]]\n[band]'), "no operator"),
        (TEXT.replace('"in"', '"${NOT_SET_ANYWHERE}"'), "Export NOT_SET_ANYWHERE"),
        (TEXT + CHECK, "either max or min"),
        (TEXT + CHECK + "max = 1\ngamma = 0.9", "one of band.gammas"),
        (TEXT.replace('by = ["model"]', "") + CHECK + "max = 1\nwhere = { a = 1 }", "tell segments apart"),
        (TEXT + 2 * (CHECK + "max = 1\n"), "one name"),
        (TEXT.replace("[band]", "[band]\nkappa = 0.001") + CHECK + "max = 1", "proves nothing"),
        (TEXT + '[baseline]\nmin_effect = "ten"', "10%"),
        (TEXT + "z = " + "[" * 3000 + "]" * 3000, "deep"),
        (TEXT + "z = " + "8" * 6000, "too long"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_a_wrong_job_is_explained(tmp_path, content, words):
    with pytest.raises(qb.JobError, match=words):
        load(tmp_path, content)


def test_overrides_are_toml_or_text_and_start_at_the_working_directory(tmp_path, monkeypatch):
    overrides = dict(
        map(parse_override, ["band.alpha=0.01", "output.path=else/where", "check.0.max=7", "band.gamma=0.5"])
    )
    job = load(tmp_path, TEXT + CHECK + "max = 1", **overrides)
    monkeypatch.chdir("/")
    assert (job.band.alpha, job.band.gammas, job.output.path, job.check[0].max) == (
        0.01,
        (0.5,),
        "else/where",
        7,
    )
    assert (job.folder_of("input"), job.folder_of("output")) == (str(tmp_path), "/")


def test_dates():
    assert (
        with_date("{date} {date-7d} {date+1w} {date-1d:%Y%m%d}", Schedule().period("2024-03-01"))
        == "2024-03-01 2024-02-23 2024-03-08 20240229"
    )
    assert Schedule().range("2024-02-28..2024-03-01") == [
        Schedule().period("2024-02-28"),
        Schedule().period("2024-02-29"),
        Schedule().period("2024-03-01"),
    ]
    with pytest.raises(qb.JobError, match="date-7d"):
        with_date("{date-7}", Schedule().period("2024-03-01"))
    with pytest.raises(qb.JobError, match="earlier day first"):
        Schedule().range("2024-03-01..2024-02-01")


@pytest.mark.slow
def test_the_schema_takes_our_jobs_and_refuses_a_typo(command):
    schema = json.loads(command("schema").stdout)
    files = sorted(ROOT.glob("jobs/*.toml"))
    assert files
    for text in (TEXT.replace("gammas = [0.95]", 'gamma = "p95"'), *(file.read_text() for file in files)):
        jsonschema.validate(tomllib.loads(text), schema)
    with pytest.raises(jsonschema.ValidationError, match="pathh"):
        jsonschema.validate(tomllib.loads(TEXT + 'pathh = "x"'), schema)
