"""Making Apprise open and close one incident in PagerDuty, Splunk On-Call, Opsgenie and their like."""

from typing import Any
from urllib.parse import quote

# What Apprise's services call the key of an incident. All of them also have an `action`.
_KEY_SETTINGS = ("dedup", "entity_id", "alias")
DEFAULT_KEY = "default"  # stands for the key that Apprise makes of the URL, which is a secret


def key_setting(plugin: Any) -> str | None:
    """The setting that names a service's incident; None if it keeps none."""
    known = plugin.template_args
    name = next((name for name in _KEY_SETTINGS if name in known), None)
    return known[name].get("alias_of", name) if name and "action" in known else None


def former_key(plugin: Any) -> str | None:
    """The key under which a qband without keys has opened a service's incident. Only Splunk On-Call had one."""
    return DEFAULT_KEY if key_setting(plugin) == "entity_id" else None


def with_key(settings: dict[str, Any], plugin: Any, key: str) -> dict[str, Any]:
    """The settings of a URL, under which a failure opens the incident and a success closes it. Its own ones stay."""
    usual: dict[str, Any] = {key_setting(plugin) or "": None if key == DEFAULT_KEY else key, "action": "map"}
    if key_setting(plugin) == "alias":  # a request for each responder would be taken for a copy of the first
        usual["batch"] = True
    return settings | {name: value for name, value in usual.items() if not settings.get(name)}


def close_by_alias(plugin: Any) -> None:
    """For Opsgenie and Jira, Apprise closes only what the same process has opened, and else sends nothing."""
    if key_setting(plugin) != "alias" or plugin.action != "map":
        return
    import requests
    from apprise import NotifyType
    from apprise.plugins import jira, opsgenie

    addresses = jira.JIRA_API_LOOKUP if isinstance(plugin, jira.NotifyJira) else opsgenie.OPSGENIE_API_LOOKUP
    open_incident = plugin.send

    def send(body: str, notify_type: Any, **others: Any) -> bool:
        if notify_type != NotifyType.SUCCESS:
            return bool(open_incident(body, notify_type=notify_type, **others))
        answer = requests.post(
            f"{addresses[plugin.region_name]}/{quote(plugin.alias, safe='')}/close",
            params={"identifierType": "alias"},
            json={"source": "qband", "note": body},
            headers={"Authorization": f"GenieKey {plugin.apikey}"},
            verify=plugin.verify_certificate,
            timeout=plugin.request_timeout,
            allow_redirects=False,
        )
        return answer.status_code in (200, 202)

    plugin.send = send
