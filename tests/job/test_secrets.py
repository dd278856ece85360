import json

import pytest

import qband_dist as qb
from tests.support.jobs import job, sample, write

SECRET = "hush-hush"


def job_with(**sections):
    given = {"input": {"table": "logs.rows", "y": "y"}, "band": {"gamma": 0.5}, "output": {"path": "out"}}
    merged = {name: given.get(name, {}) | sections.get(name, {}) for name in given | sections}
    return qb.Job(**merged, check={"name": "slo", "max": 1})


@pytest.mark.parametrize(
    ("sections", "echoed"),
    [
        ({"input": {"storage_options": {"any": SECRET}}}, SECRET),
        ({"output": {"storage_options": {"client_kwargs": {"headers": {"Cookie": SECRET}}}}}, SECRET),
        ({"baseline": {"storage_options": {"token": {"private_key": SECRET}}}}, SECRET),
        ({"input": {"catalog": {"header.X-Pass": SECRET}}}, SECRET),
        ({"input": {"catalog": {"uri": f"postgresql://me:{SECRET}@db"}}}, f"postgresql://me:{SECRET}@db"),
        ({"input": {"catalog": {"uri": f"mysql://db?passwd={SECRET}"}}}, f"mysql://db?passwd={SECRET}"),
        ({"alert": {"webhook": f"https://chat.example/{SECRET}\n"}}, f"https://chat.example/{SECRET}"),
        ({"alert": {"notify": [f"discord://7/{SECRET}"]}}, f"discord://7/{SECRET}"),
        (
            {"output": {"path": f"https://lake.example/a?sig={SECRET}"}},
            f"https://lake.example/a?sig={SECRET}",
        ),
    ],
)
def test_what_a_setting_holds_is_hidden_in_messages_and_records(sections, echoed):
    settings = job_with(**sections)
    assert SECRET not in settings.scrub(f"Refused: {echoed!r}") + json.dumps(settings.public_settings())


def test_places_stay_readable():
    catalog = {"name": "production", "warehouse": "s3://lake-eu-west-1", "s3.region": "eu-west-1"}
    path = "s3://lake-eu-west-1/production/a.parquet"
    assert job_with(input={"catalog": catalog}).scrub(path) == path
    assert job_with(input={"catalog": "production"}).public_settings()["input"]["catalog"] == "production"


def test_the_names_of_columns_make_no_secret(tmp_path):
    given = {"x": "tokens_in", "columns": {"tokens_in": "tokenz"}}
    with pytest.raises(qb.JobError, match="uses 'tokenz', which is no column"):
        qb.run(job(write(sample(), tmp_path / "in"), tmp_path / "out", input=given))
    partition = {"author": "Shakespeare"}
    assert job_with(output={"partition": partition}).public_settings()["output"]["partition"] == partition
