"""fsspec's storage options under the names of Rust's object_store, which deltalake reads a log with.

A log must be read as the same identity as its files. Credentials that cannot be handed over are refused.
"""

import json
import os
from typing import Any

from qband_dist.errors import JobError
from qband_dist.storage.failures import explained
from qband_dist.storage.store import Store

_S3_NAMES = {
    "key": "aws_access_key_id",
    "secret": "aws_secret_access_key",
    "username": "aws_access_key_id",
    "password": "aws_secret_access_key",
    "requester_pays": "aws_request_payer",
    "token": "aws_session_token",
    "endpoint_url": "aws_endpoint_url",
    "region_name": "aws_region",
    "anon": "aws_skip_signature",
}
_AZURE_CONNECTION = {
    "AccountName": "account_name",
    "AccountKey": "account_key",
    "BlobEndpoint": "endpoint",
    "SharedAccessSignature": "sas_token",
}
_NOT_HANDED_OVER = {  # with what serves in their place
    "session": "profile, or key and secret",
    "credential": "account_key, sas_token, or client_id with client_secret and tenant_id",
    "token": "the JSON key of a service account as the token",
    "requester_pays": "a bucket whose owner pays",
}


def for_object_store(store: Store) -> dict[str, str]:
    given: dict[str, Any] = {**store.options, **store.options.get("client_kwargs", {})}
    scheme = store.url.partition("://")[0]
    if scheme == "s3":
        with explained("find the credentials for", store.url, store.url):
            found = _found_by_botocore(given)
        if "AWS_SESSION_TOKEN" in os.environ:  # which Rust would add to another key
            found.setdefault("aws_session_token", "")
        given = found | {
            _S3_NAMES.get(name, name): value for name, value in given.items() if value is not None
        }
    elif scheme in ("gs", "gcs"):
        given = _for_google(given)
    elif scheme in ("az", "abfs", "abfss"):
        given = _for_azure(given)
    if odd := sorted(name for name in _NOT_HANDED_OVER if given.get(name)):
        raise JobError(
            f"The log of {store.url} cannot be read with storage_options.{odd[0]}, as its files would be. "
            f"Use {_NOT_HANDED_OVER[odd[0]]}."
        )
    options = {}
    for name, value in given.items():
        if not isinstance(value, dict):
            options[name] = str(value).lower() if isinstance(value, bool) else str(value)
    if any(value.startswith("http://") for value in options.values()):
        options["allow_http"] = "true"
    return options


def _found_by_botocore(given: dict[str, Any]) -> dict[str, Any]:
    """The credentials that s3fs gets where it is given no key. Rust would look for its own, and knows no profile."""
    from botocore.session import Session

    if any(given.get(name) for name in ("anon", "key", "username", "aws_access_key_id")):
        return {}
    session = Session(profile=given.get("profile"))
    credentials = session.get_credentials().get_frozen_credentials()
    found = {
        "aws_access_key_id": credentials.access_key,
        "aws_secret_access_key": credentials.secret_key,
        "aws_session_token": credentials.token,
        "aws_region": session.get_config_variable("region"),
    }
    return {name: value for name, value in found.items() if value}


def _for_google(given: dict[str, Any]) -> dict[str, Any]:
    token, endpoint = given.pop("token", None), given.pop("endpoint_url", None)
    if token == "anon":
        given["google_skip_signature"] = True
    elif isinstance(token, dict):
        given["google_service_account_key"] = json.dumps(token)
    elif str(token).endswith(".json"):
        given["google_application_credentials"] = token
    elif token not in (None, "google_default", "cloud"):
        given["token"] = token
    return given | ({"google_base_url": endpoint} if endpoint else {})


def _for_azure(given: dict[str, Any]) -> dict[str, Any]:
    for part in given.pop("connection_string", "").split(";"):
        name, _, value = part.partition("=")
        if name in _AZURE_CONNECTION:
            given[_AZURE_CONNECTION[name]] = value
    return given | ({"azure_skip_signature": True} if given.pop("anon", False) else {})
