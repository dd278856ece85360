"""fsspec's storage options under the names of Rust's object_store, which deltalake reads a log with."""

import json
from typing import Any

from qband_dist.storage.store import Store

_S3_NAMES = {
    "key": "aws_access_key_id",
    "secret": "aws_secret_access_key",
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


def for_object_store(store: Store) -> dict[str, str]:
    given: dict[str, Any] = {**store.options, **store.options.get("client_kwargs", {})}
    scheme = store.url.partition("://")[0]
    if scheme == "s3":
        given = {_S3_NAMES.get(name, name): value for name, value in given.items()}
    elif scheme in ("gs", "gcs"):
        given = _for_google(given)
    elif scheme in ("az", "abfs", "abfss"):
        given = _for_azure(given)
    options = {}
    for name, value in given.items():
        if not isinstance(value, dict):
            options[name] = str(value).lower() if isinstance(value, bool) else str(value)
    if any(value.startswith("http://") for value in options.values()):
        options["allow_http"] = "true"
    return options


def _for_google(given: dict[str, Any]) -> dict[str, Any]:
    token, endpoint = given.pop("token", None), given.pop("endpoint_url", None)
    if token == "anon":
        given["google_skip_signature"] = True
    elif isinstance(token, dict):
        given["google_service_account_key"] = json.dumps(token)
    elif str(token).endswith(".json"):
        given["google_application_credentials"] = token
    return given | ({"google_base_url": endpoint} if endpoint else {})


def _for_azure(given: dict[str, Any]) -> dict[str, Any]:
    for part in given.pop("connection_string", "").split(";"):
        name, _, value = part.partition("=")
        if name in _AZURE_CONNECTION:
            given[_AZURE_CONNECTION[name]] = value
    return given | ({"azure_skip_signature": True} if given.pop("anon", False) else {})
