// The address holds all that a reader chose: #table?q=…&is=…&check=…&sort=…&page=… or #group/KEY=VALUE/…?…
// The latter is that of `segment_fragment` in qband_dist/results/alerts.py, which alerts link to.
const CHOICES = ["q", "is", "check", "sort", "page"];

function readAddress() {
  const [, path, query] = location.hash.match(/^#?([^?]*)\??(.*)$/s);
  const given = new URLSearchParams(query);
  const choices = Object.fromEntries(CHOICES.map((name) => [name, given.get(name) ?? ""]));
  return { ...choices, group: /^group(\/|$)/.test(path) ? path : null };
}

function addressOf(choices) {
  const query = new URLSearchParams(CHOICES.filter((name) => choices[name]).map((name) => [name, choices[name]])).toString();
  return `#${choices.group ?? "table"}${query && "?"}${query}`;
}

// Changes some choices. Any other than the page starts at the first page.
function choose(changes, { replace = false } = {}) {
  const address = addressOf({ ...readAddress(), page: "", ...changes });
  if (replace) location.replace(address);
  else location.hash = address;
}

function fragmentOf(segment) {
  const quoted = (text) => encodeURIComponent(text).replace(/[!'()*]/g, (sign) => "%" + sign.charCodeAt(0).toString(16).toUpperCase());
  const part = (name, value) => quoted(name) + (value === null ? "" : "=" + quoted(value));
  return ["group", ...index.keys.map((key) => part(key.name, key.values[key.codes[segment]]))].join("/");
}

// A fragment's keys as pairs of a name and a value, which is null for a null key.
function keysIn(fragment) {
  const unquoted = (text) => new URLSearchParams("a=" + text.replace(/[+&]/g, encodeURIComponent)).get("a"); // never throws
  return fragment.split("/").slice(1).filter(Boolean).map((part) => {
    const [, name, equals, value] = part.match(/^([^=]*)(=?)(.*)$/s);
    return [unquoted(name), equals ? unquoted(value) : null];
  });
}

// The segment with these keys, in any order and with names in any letter case; -1 if there is none.
function segmentWith(pairs) {
  if (pairs.length !== index.keys.length) return -1;
  const fitting = index.keys.map((key) => {
    const pair = pairs.find(([name]) => name === key.name) ?? pairs.find(([name]) => name.toLowerCase() === key.name.toLowerCase());
    const wanted = pair?.[1];
    const shortened = wanted?.endsWith("…") && !key.values.includes(wanted); // as an alert does with a very long key
    return key.values.map((value) => (shortened ? value?.startsWith(wanted.slice(0, -1)) : value === wanted));
  });
  return index.traffic.findIndex((_, segment) => index.keys.every((key, place) => fitting[place][key.codes[segment]]));
}
